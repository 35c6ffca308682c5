"""A component's variance: one for all steps, or one that depends on the season."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import LONGEST_CYCLE, Array, whole_number
from ..kernels import Term
from ..storage.files import storable
from .base import Setting
from .parameters import Parameter, Spec, read_spec

_MOST_DISTINCT = 1000


@storable
@dataclass(frozen=True)
class Periodic:
    """A variance that depends on the season, to give as any component's ``variance``.

    Seasons count from 1 and follow the calendar of dated data. A state's disturbance belongs
    to the season of the observation that it first affects.

    Parameters
    ----------
    period : int
        At most 10,000, with at most 1,000 distinct seasons.
    distinct : int, sequence of int or "all"
        The seasons with a variance of their own, such as ``irregular[8]``. The rest share one.
    bounds : pair of float, optional
        For each of the variances.
    """

    period: int
    distinct: Sequence[int] | int | str = "all"
    bounds: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        period, distinct = whole_number(self.period, "period", 2, LONGEST_CYCLE), self.distinct
        if isinstance(distinct, str):
            if distinct != "all":
                raise ValueError(f'distinct must be seasons or "all", not {distinct!r}')
            distinct = range(1, period + 1)
        whole_number(
            max(np.size(distinct), 1), "the number of distinct seasons", most=_MOST_DISTINCT
        )
        seasons = [whole_number(season, "a season") for season in np.ravel(distinct).tolist()]
        if not seasons or max(seasons) > period or len(set(seasons)) < len(seasons):
            raise ValueError(
                f"distinct must list different seasons from 1 to {period}, not {self.distinct!r}"
            )
        if self.bounds is not None and not isinstance(read_spec(self.bounds, "bounds"), tuple):
            raise ValueError(f"bounds must be a pair, not {self.bounds!r}")
        vars(self).update(
            period=period, distinct=tuple(sorted(seasons)), bounds=read_spec(self.bounds, "bounds")
        )


Variance = Spec | Periodic


def classes_of(variance: Periodic) -> tuple[list[str], Array]:
    """Return the suffixes of the parameters' names, and each season's parameter."""
    seasons = np.array(variance.distinct)
    suffixes = [""] * (len(seasons) < variance.period) + [f"[{season}]" for season in seasons]
    classes = np.zeros(variance.period, dtype=int)
    classes[seasons - 1] = np.arange(len(suffixes) - len(seasons), len(suffixes))
    return suffixes, classes


def read_variance(variance: Any) -> Variance:
    """Check a user's statement of a variance."""
    return variance if isinstance(variance, Periodic) else read_spec(variance, "variance")


def variance_parameters(variance: Variance, name: str, **traits: Any) -> list[Parameter]:
    """Return the one or several parameters of a variance."""
    if not isinstance(variance, Periodic):
        return [Parameter(name, **traits).given(variance)]
    suffixes = classes_of(variance)[0]
    return [Parameter(name + suffix, **traits).given(variance.bounds) for suffix in suffixes]


def schedule(variance: Variance, setting: Setting, lead: int = 0) -> Array:
    """Return which of a variance's parameters holds at each step of a cycle from step `lead`."""
    if not isinstance(variance, Periodic):
        return np.zeros(1, dtype=int)
    return np.roll(classes_of(variance)[1], -setting.seasons[variance.period] - lead)


def variance_terms(variance: Variance, setting: Setting, term: Term) -> list[Term]:
    """Weight a term of H or Q by the variance, whose parameters are weights from `term`'s on."""
    classes = schedule(variance, setting, lead=term.matrix == "Q")
    values = np.broadcast_to(term.value, np.shape(term.row)[-1:])
    return [
        term._replace(value=np.outer(classes == j, values), weight=(term.weight or 0) + j)
        for j in range(classes.max() + 1)
    ]


def stationary_cov(T: Array, noise: Array, variances: Array, classes: Array) -> Array:
    """Solve P = sum_j q_{-j} T^j noise T'^j, with q the variances in a cycle of `classes`.

    Leading axes run over problems. The result is NaN where T is not stable.
    """
    size = T.shape[-1]
    stable = np.abs(np.linalg.eigvals(T.real)).max(axis=-1) < 1 - 1e-12
    T = T * stable[..., None, None]
    power, total = np.broadcast_to(np.eye(size), T.shape), np.zeros(1)
    for j in range(len(classes)):
        total = total + variances[..., classes[-j], None, None] * (
            power @ noise @ power.swapaxes(-1, -2)
        )
        power = power @ T
    square = np.einsum("...ij,...kl->...ikjl", power, power).reshape(*T.shape[:-2], size**2, -1)
    cov = np.linalg.solve(np.eye(size**2) - square, np.reshape(total, (*T.shape[:-2], -1, 1)))
    return np.where(stable[..., None, None], cov.reshape(T.shape), np.nan)


def decayed_variance(damping: Array, variances: Array, classes: Array) -> Array:
    """Do the same for T = damping times a rotation, with unit noise; keeps a last axis."""
    lags = np.arange(len(classes))
    total = (damping ** (2 * lags) * variances[..., classes[-lags]]).sum(axis=-1, keepdims=True)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(damping.real < 1, total / (1 - damping ** (2 * len(lags))), np.nan)
