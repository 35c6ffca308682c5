"""Importance sampling, which corrects the Laplace approximation (Durbin and Koopman 1997)."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .. import kernels
from .._types import Array, warn
from ..results.decomposition import signal_of
from ..results.kalman import FilterRun
from ..results.report import Report, Reported
from .run import LaplaceRun

_VALUES_AT_ONCE = 1 << 20
_FEW_EFFECTIVE = 0.05  # of the draws


@dataclass(frozen=True, repr=False)
class ImportanceSample(Reported):
    """The result of `LaplaceFit.importance_sample`.

    Attributes
    ----------
    loglik, loglik_se : float
        The simulated log-likelihood, and its standard error due to the simulation.
    draws : int
    effective_size : float
        How many independent draws of the true posterior the weighted ones are worth.
    components : DataFrame
        The posterior mean of each component, on the scale of the link.
    mean : Series
        The posterior mean of each observation's expected value, in the data's units.
    """

    loglik: float
    loglik_se: float
    draws: int
    effective_size: float
    components: pd.DataFrame
    mean: pd.Series

    def summary(self) -> Report:
        """Return the log-likelihood and the effective size."""
        facts = f"Log-likelihood {self.loglik:.4f}, with a standard error of {self.loglik_se:.4f}"
        size = f"Effective sample size {self.effective_size:.0f}"
        return Report(f"Importance sample of {self.draws} draws", f"{facts}\n{size}")


def _errors(run: FilterRun, system: kernels.System, count: int, rng: np.random.Generator) -> Array:
    """Draw what the smoother does not know of the watched rows, in shape (count, steps, rows).

    That error does not depend on the data, so the error on a simulated series is a draw of it.
    """
    steps, weights = len(run.y), run.weights.repeat(count, axis=0)
    x, start = np.tile(run.known_x, (count, 1)), np.arange(count) * steps
    layout: dict[str, Any] = {"x": x, "start": start, "length": np.full(count, steps)}
    noise = rng.standard_normal((count * steps, run.structure.states + 1))
    true = kernels.run(
        "simulate", system, noise, weights, outputs=["prediction", "predicted"], **layout
    )
    y = np.where(np.tile(np.isnan(run.y), (count, 1)), np.nan, true["prediction"])
    found = kernels.run("smooth", system, y, weights, method=run.method, **layout)["smoothed"]
    return (true["predicted"] - found).reshape(count, steps, -1)


@np.errstate(over="ignore", invalid="ignore")
def importance_sample(
    run: LaplaceRun, pairs: int, rng: np.random.Generator, index: pd.Index
) -> ImportanceSample:
    """Weight pairs of opposite draws from the Gaussian model at the mode by the true density."""
    gaussian, cells = run.at_mode, run.conditional
    stateful = [placed for placed in run.structure.placed if placed.block.states]
    groups = [*([placed] for placed in stateful), signal_of(run.structure, 0)]
    system = gaussian.compile(watch=[[t for p in group for t in p.reading] for group in groups])
    mode = gaussian.sums(groups, "smoothed")[0]
    seen = np.flatnonzero(~np.isnan(gaussian.y[:, 0]))
    observed, y, centre = cells.take(seen), run.solution["y"][seen], mode[seen, -1]
    first, curvature, _ = observed.expand(y, centre)

    logs, top, sums = [], -np.inf, np.zeros((len(mode), len(groups)))
    at_once = max(_VALUES_AT_ONCE // (len(mode) * (run.structure.states + len(groups))), 1)
    for done in range(0, pairs, at_once):
        errors = _errors(gaussian, system, min(at_once, pairs - done), rng)
        errors = np.concatenate([errors, -errors])
        apart = errors[:, seen, -1]
        quadratic = apart @ first - apart**2 @ curvature / 2
        log = observed.log_density(y, (centre + apart).T).sum(axis=0) - quadratic
        log = np.where(np.isnan(log), -np.inf, log)
        draws = mode + errors
        draws[..., -1] = cells.size * cells.density.link.inverse(draws[..., -1])
        before, top = top, max(top, log.max())
        sums = sums * np.exp(before - top) + np.tensordot(np.exp(log - top), draws, 1)
        logs.append(log.reshape(2, -1))

    weights = np.exp(np.hstack(logs) - top)
    effective = weights.sum() ** 2 / (weights**2).sum()
    if not effective > _FEW_EFFECTIVE * weights.size:
        warn(
            f"the {weights.size} draws are worth only {effective:.1f}, so the corrections and "
            "their standard error are unreliable; this is usual on long series and heavy tails"
        )
    # Less the Gaussian density of the pseudo-observations, whose errors at the mode are H l'.
    constant = (np.log(2 * np.pi / curvature) + first**2 / curvature).sum() / 2
    base = gaussian("loglik", gaussian.compile(prompt=False))["summary"]["loglik"][0] + constant
    means = sums / weights.sum()
    return ImportanceSample(
        float(base + top + np.log(weights.mean())),
        float(weights.mean(axis=0).std(ddof=1) / weights.mean() / np.sqrt(pairs)),
        weights.size,
        float(effective),
        pd.DataFrame(means[:, :-1], index, [placed.name for placed in stateful]),
        pd.Series(means[:, -1], index, name="mean"),
    )
