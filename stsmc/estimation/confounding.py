"""Parameters that the data cannot tell apart.

With J the Jacobian of the differenced data's autocovariances, the information is J'W J for a
positive definite W, and so has J's null space. It is the better one to compute: differencing
at long periods leaves J itself too ill-conditioned to show its rank. The average information
on a sample of noise is, with probability one, singular in just the same directions.
"""

import numpy as np

from .._types import Array
from ..components.structure import Structure
from .likelihood import Rows, pull_back


def complete_sample(structure: Structure) -> tuple[Array, Array]:
    """Return the observed cells, and some regressors, of a long sample with no gaps."""
    steps = min(
        100 + 6 * (structure.cycle + structure.states + int(sum(structure.seasonal_periods))),
        100_000,
    )
    x = np.random.default_rng(1).uniform(size=(steps, structure.columns))
    return np.ones((steps, structure.series), dtype=bool), x


def confounded(
    structure: Structure, values: Array, seen: Array, x: Array
) -> tuple[list[list[str]], int]:
    """Return the sets of free parameters that trade off at `values`, and the ways that they do."""
    space, names = structure.space, [p.name for p in structure.space.free]
    noise = np.where(seen, np.random.default_rng(0).normal(size=seen.shape), np.nan)
    rows = Rows(noise, x, np.zeros(1, int), np.array([len(x)]), np.zeros((1, structure.series)))
    out = rows.run("score", structure.system, space.weights(values[None]), outputs=["information"])
    if out["summary"]["status"][0]:
        raise ValueError("the model has no likelihood at these parameters")
    information = pull_back(space, values[None], out)["information"][0]
    # Rounding must not be scaled up into information. Only a regressor's units make it that small.
    own, has_units = np.diag(information), np.array([p.column is not None for p in space.free])
    scale = np.sqrt(np.where(own > np.where(has_units, 0, 1e-20 * own.max(initial=0)), own, 1))
    eigenvalues, vectors = np.linalg.eigh(information / np.outer(scale, scale))
    flat = vectors[:, eigenvalues < 1e-12]
    linked = np.abs(flat @ flat.T) > 1e-7
    for _ in range(len(names).bit_length()):
        linked = linked @ linked
    groups = {tuple(np.flatnonzero(row)) for row in linked if row.any()}
    return [[names[i] for i in group] for group in sorted(groups)], flat.shape[1]
