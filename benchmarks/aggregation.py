"""Joint fits beside ssfortran, and the comparison of methods on very many parts."""

import numpy as np
import ssfortran as ss

import stsmc as sts

from .harness import BSM_PARAMS, bsm, duration, header, race, row
from .scale import measured

MODEL = sts.Level() + sts.Seasonal(12) + sts.Irregular()


def simulated(count):
    names, params = list(range(count)), {}
    for component, variance in {"level": 1e-3, "seasonal": 1e-4, "irregular": 3e-3}.items():
        params |= {f"{component}[{i}]": variance for i in names}
        params |= {f"{component}[{i},{j}]": variance / 2 for j in names for i in range(j)}
    return sts.SUTSE(MODEL, columns=names).simulate(192, params, seed=0).to_numpy()


def joint(name, y):
    def peer():
        parts = [ss.Irregular("full"), ss.Level("full"), ss.Seasonal(12, cov="full")]
        return ss.StructuralModel(y, parts).fit(compute_cov=False)

    times, fits = race({"stsmc": lambda: sts.SUTSE(MODEL).fit(y), "ssfortran": peer})
    gain = (
        fits["stsmc"].loglik
        - fits["stsmc"].n_diffuse / 2 * np.log(2 * np.pi)
        - fits["ssfortran"].llf
    )
    row(
        name,
        *map(duration, times.values()),
        f"{times['ssfortran'] / times['stsmc']:.3g}x",
        "10x",
        f"{gain:+.4f}",
    )


def main():
    header(
        "Level + seasonal + irregular, full covariances",
        "stsmc",
        "ssfortran",
        "Ratio",
        "Target",
        "Gain in log-likelihood",
    )
    joint(
        "Front and rear passengers",
        np.log(sts.datasets.uk_road_casualties()[["front", "rear"]].to_numpy()),
    )
    joint("Five simulated series, n = 192", simulated(5))
    rng = np.random.default_rng(0)
    parts = np.column_stack([bsm(12).simulate(120, BSM_PARAMS, rng) for _ in range(10_000)])
    seconds, _, memory = measured(lambda: sts.compare_aggregation(parts, bsm(12)))
    print(
        f"\nIndirect and direct, 10,000 parts of 120 months: {duration(seconds)}, {memory:.0f} MB."
    )
