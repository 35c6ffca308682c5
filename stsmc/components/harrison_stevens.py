"""The Harrison-Stevens seasonal with a variance for each season.

The shocks have the covariance V = D - D 1 1' D / (1' D 1), D = diag(d) (Proietti 1998). That is
the sum over pairs of seasons of w_ij (e_i - e_j)(e_i - e_j)', with w_ij = d_i d_j / sum(d).

V stays finite when one d_k is infinite, and optima often lie there. With one distinct season
there are only two different w, which are free to be anything from zero up, so the search is
over them. With more, it replaces a pivot season's d_k by the share rho that the other seasons
have in sum(d):

    w_kj = (1 - rho) d_j,    w_ij = rho d_i d_j / (sum(d) - d_k).

The pivot is a coordinate too, and always moves to the season with the largest d.
"""

import numpy as np

from .._types import Array
from ..kernels import Term
from .base import Chart, Mapper, Setting
from .parameters import Parameter
from .variance import Periodic, classes_of, schedule, variance_parameters


def _ratio(top: Array, bottom: Array) -> Array:
    return top / np.where(bottom == 0, 1, bottom)


class _Classes:
    """The seasons, in classes that share a parameter."""

    def __init__(self, classes: Array) -> None:
        self.sizes = np.bincount(classes)
        self.count = len(self.sizes)
        self.single = np.flatnonzero(self.sizes == 1)
        a, b = np.tril_indices(self.count)
        self.a, self.b = a[(a != b) | (self.sizes[a] > 1)], b[(a != b) | (self.sizes[a] > 1)]

    def split(self, x: Array) -> tuple[Array, Array, Array]:
        """Return the variances with the pivot's at zero, rho, and a mask of the pivot."""
        choice = np.nan_to_num(x[..., -1:].real).astype(int)
        pivot = np.arange(self.count) == self.single[choice]
        return np.where(pivot, 0, x[..., :-2]), x[..., -2:-1], pivot

    def weights(self, x: Array) -> Array:
        d, rho, pivot = self.split(x)
        a, b, total = d[..., self.a], d[..., self.b], (d * self.sizes).sum(-1, keepdims=True)
        with_pivot = pivot[..., self.a] | pivot[..., self.b]
        return np.where(with_pivot, (1 - rho) * (a + b), rho * a * _ratio(b, total))

    def values(self, x: Array) -> Array:
        d, rho, pivot = self.split(x)
        odds = (d * self.sizes).sum(-1, keepdims=True) * (1 - rho)
        return np.where(pivot, np.where((rho == 0) & (odds > 0), np.inf, _ratio(odds, rho)), d)

    def locate(self, values: Array) -> Array:
        choice = values[..., self.single].real.argmax(axis=-1)[..., None]
        pivot = np.arange(self.count) == self.single[choice]
        d, own = np.where(pivot, 0, values), np.where(pivot, values, 0).sum(-1, keepdims=True)
        infinite = np.isinf(own)
        own = np.where(infinite, 0, own)
        others = (np.where(np.isinf(d), np.nan, d) * self.sizes).sum(-1, keepdims=True)
        rho = np.where(infinite, 0, 1 - _ratio(own, others + own))
        return np.concatenate([d, rho, choice + 0.5], axis=-1)

    def settle(self, x: Array) -> Array:
        moved = self.locate(self.values(x))
        return np.where(moved[..., -1:] == x[..., -1:], x, moved)


def pair_suffixes(variance: Periodic) -> list[str]:
    """Name the weights: within the seasons that share a variance, or across to distinct ones."""
    suffixes, of_season = classes_of(variance)
    classes, seasons = _Classes(of_season), [suffix.strip("[]") for suffix in suffixes]
    pairs = [",".join(filter(None, (seasons[b], seasons[a]))) for a, b in zip(classes.a, classes.b)]
    return [f".across[{pair}]" if pair else ".within" for pair in pairs]


def periodic_noise(variance: Periodic, setting: Setting) -> tuple[list[Term], Mapper, Chart | None]:
    """Return the terms of Q, their weights, and the coordinates of the search."""
    of_state = schedule(variance, setting)
    classes, terms = _Classes(of_state), []
    for weight, (a, b) in enumerate(zip(classes.a, classes.b)):
        linked = np.outer(of_state == a, of_state == b) & ~np.eye(len(of_state), dtype=bool)
        linked |= linked.T
        laplacian = np.diag(linked.sum(axis=1)) - linked
        rows, cols = np.nonzero(np.tril(laplacian))
        terms.append(Term("Q", laplacian[rows, cols], rows, cols, weight))

    def weights(values: Array) -> Array:
        return classes.weights(classes.locate(values))

    def values(w: Array) -> Array:
        within, across = w[..., :1], w[..., 1:]
        shared = classes.sizes[0] * within + across
        own = np.where((within == 0) & (across.real > 0), np.inf, shared * _ratio(across, within))
        return np.concatenate([shared, own], axis=-1)

    size = 0.6 / variance.period
    if classes.count == 2:
        coordinates = [Parameter("w", size=size / variance.period)] * 2
        chart = Chart(coordinates, values, weights, np.asarray)
    else:
        coordinates = [
            *variance_parameters(variance, "", size=size),
            Parameter("share", 0, 1, power=0, starts=(0, 1)),
            Parameter("pivot", 0, len(classes.single), power=0, starts=(0.5, 0.5)),
        ]
        chart = Chart(coordinates, classes.values, classes.locate, classes.weights, classes.settle)
    return terms, weights, None if variance.bounds else chart
