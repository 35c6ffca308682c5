"""Whether the data can determine a model: enough of them, and no terms that look alike."""

import numpy as np

from .. import kernels
from .._types import Array, warn
from ..components.structure import Placed, Structure
from ..components.variance import Periodic
from ..estimation.confounding import complete_sample, confounded
from ..results.kalman import FilterRun, Totals

LEAST_YEARS = 3  # for a periodic variance


def least_observations(structure: Structure, estimating: bool) -> int:
    """Return how many observations it takes to start the filter, and to estimate as well."""
    return structure.diffuse.shape[1] + estimating * len(structure.space.free)


def refuse_too_few(structure: Structure, nobs: int, estimating: bool) -> None:
    """Raise an error that says how many observations are needed."""
    if nobs < (least := least_observations(structure, estimating)):
        diffuse = structure.diffuse.shape[1]
        reason = f": {diffuse} for its diffuse states and one for each parameter" * estimating
        raise ValueError(f"y has {nobs} observations, and the model needs at least {least}{reason}")


def unknown_terms(run: FilterRun) -> tuple[list[str], list[str]]:
    """Name the coefficients, and the other components, that the data do not determine."""
    names, rows = [], []
    for placed in run.structure.placed:
        owners = placed.block.coefficients or [placed.name] * placed.block.states
        for state, owner in enumerate(owners, placed.state):
            names.append((bool(placed.block.coefficients), repr(owner)))
            rows.append([kernels.Term("Z", 1.0, [0], [state])])
    unknown = np.isinf(run.watch(rows, "filtered")[1][-1])
    found = list(dict.fromkeys(name for name, lost in zip(names, unknown) if lost))
    return [n for is_coef, n in found if is_coef], [n for is_coef, n in found if not is_coef]


def check_identified(run: FilterRun, totals: Totals) -> None:
    """Refuse a coefficient that the data do not determine, and warn of any other state."""
    if totals.n_diffuse == run.structure.diffuse.shape[1]:
        return
    refuse_too_few(run.structure, totals.nobs, estimating=False)
    coefficients, others = unknown_terms(run)
    if coefficients:
        raise ValueError(
            f"the effect of {' and '.join(coefficients)} cannot be estimated: wherever y is "
            "observed, the regressor is zero, or is a combination of "
            + (" and ".join(others) or "the other regressors")
        )
    warn(
        f"the data do not determine {' and '.join(others)}, as when a season is never observed; "
        "what cannot be known has a NaN mean and an infinite standard error"
    )


def blurred_by_gaps(run: FilterRun) -> list[str]:
    """Say which parameters the pattern of gaps hides, though whole data would show them."""
    seen, structure = ~np.isnan(run.y), run.structure
    # For two series, or two neighbouring steps, never to be seen together, half must be missing.
    if 3 * np.count_nonzero(seen) > 3 * seen.size - len(seen) or not structure.space.free:
        return []
    steps = np.flatnonzero(seen.any(axis=1))
    seen, x, values = seen[: steps[-1] + 1], run.known_x[: steps[-1] + 1], structure.some_values()
    hidden = []
    if np.isfinite(structure.space.weights(values[None])).all():
        groups = confounded(structure, values, seen, x)[0]
        always = confounded(structure, values, np.ones_like(seen), x)[0] if groups else []
        hidden = [
            " from ".join(group) if len(group) > 1 else f"anything about {group[0]}"
            for group in groups
            if group not in always
        ]
    # Seen every few steps, a wave cannot be told from its aliases, nor x from -x in x**2.
    spacing = int(np.gcd.reduce(np.diff(steps)))
    for placed in structure.find("arma") + structure.find("cycle") if spacing > 1 else ():
        if (order := placed.component.orders().p) > 1 or (order and spacing % 2 == 0):
            hidden += [
                f"{p.name} from its aliases (such as the other sign) in data {spacing} steps apart"
                for p in placed.parameters
                if not p.power and p.value is None and not p.name.endswith(".damping")
            ]
    return list(dict.fromkeys(hidden))


def _periodic(structure: Structure) -> list[tuple[Placed, Periodic]]:
    pairs = [(placed, v) for placed in structure.placed for v in placed.component.variances]
    return [(placed, variance) for placed, variance in pairs if isinstance(variance, Periodic)]


def refuse_unidentified(run: FilterRun) -> None:
    """Refuse periodic variances that a run's observed steps cannot tell apart."""
    structure, periodic = run.structure, _periodic(run.structure)
    if not periodic:
        return
    seen = ~np.isnan(run.y)
    for placed, variance in periodic:
        if (count := seen[:, placed.series].sum()) < LEAST_YEARS * variance.period:
            raise ValueError(
                f"too few years: the periodic variance of {placed.name!r} needs "
                f"{LEAST_YEARS * variance.period} observations, and y has {count}"
            )
    steps = np.flatnonzero(seen.any(axis=1))[: 20 * (structure.cycle + structure.states)][-1] + 1
    _refuse_confounded(structure, seen[:steps], run.known_x[:steps])


def refuse_unidentified_model(structure: Structure) -> None:
    """Do the same for a long sample with no gaps."""
    if _periodic(structure):
        _refuse_confounded(structure, *complete_sample(structure))


def _refuse_confounded(structure: Structure, seen: Array, x: Array) -> None:
    ours = tuple(p.name for placed, _ in _periodic(structure) for p in placed.parameters if p.power)
    for group in confounded(structure, structure.some_values(), seen, x)[0]:
        if any(name.startswith(ours) for name in group):
            problem = "cannot be told apart" if len(group) > 1 else "has no effect on the data"
            raise ValueError(f"the model is not identified: {', '.join(group)} {problem}")
