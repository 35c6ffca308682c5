"""One component in several series, with a covariance matrix in place of each of its variances.

The search is over a factor L with L L' equal to the matrix, which has as many columns as the rank
may be. L is not made triangular: that would treat the series unequally, and stall where the first
has no variance.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf

import numpy as np

from .._types import Array
from ..components.base import Chart, Mapper
from ..components.harrison_stevens import pair_suffixes
from ..components.parameters import Parameter
from ..components.seasonal import Seasonal
from ..components.structure import Placed
from ..components.variance import Periodic
from ..kernels import Term

# The matrices of a periodic Harrison-Stevens seasonal grow like the square of its own variances.
_MOST_SEASONAL_VARIANCES = 4


def factor(cov: Array, rank: int) -> Array:
    """Return L with `rank` columns, zero beyond the true rank, such that L L' is nearest `cov`."""
    scale = np.sqrt(np.einsum("...ii->...i", cov))[..., None]
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(np.nan_to_num(cov / safe / safe.swapaxes(-1, -2)))
    roots = np.sqrt(np.where(values > 1e-12, values, 0))
    return (scale * vectors * roots[..., None, :])[..., ::-1][..., :rank]


@dataclass(frozen=True)
class LinearForm:
    """A component's parameters, chosen so that H, Q and P1 are linear in the variances."""

    variances: Sequence[Parameter]
    shapes: Sequence[Parameter]  # such as a period or a damping
    weights: Mapper  # from the variances and then the shapes, to the block's weights
    locate: Mapper  # from the component's own parameters, to the variances and then the shapes


def linear_form(placed: Placed) -> LinearForm:
    """Return that of a component. Only a periodic Harrison-Stevens seasonal has to change.

    Its shocks move an amount from one season to another, and it is linear in the variances of
    those amounts. They are scaled so that, if all are equal, they are the seasonal's variance.
    """
    component, parameters = placed.component, placed.parameters
    weights = placed.block.weights or np.asarray
    if not (
        isinstance(component, Seasonal)
        and component.form == "harrison-stevens"
        and isinstance(periodic := component.variance, Periodic)
    ):
        count = sum(p.power > 0 for p in parameters)
        return LinearForm(parameters[:count], parameters[count:], weights, np.asarray)
    if len(parameters) > _MOST_SEASONAL_VARIANCES:
        raise ValueError(
            f"a correlated Harrison-Stevens seasonal can have {_MOST_SEASONAL_VARIANCES} "
            f"variances, not {len(parameters)}; use another form, or "
            f'covariance={{{placed.name!r}: "diagonal"}}'
        )
    variances = [replace(parameters[0], name=placed.name + s) for s in pair_suffixes(periodic)]
    period = periodic.period
    return LinearForm(variances, [], lambda x: x / period, lambda own: period * weights(own))


@dataclass(frozen=True)
class Link:
    """One covariance matrix, whose parameters are its lower triangle.

    A component's matrices come one after another in its part of the parameters, before its shapes.
    """

    members: Sequence[Placed]
    form: LinearForm
    number: int  # which of the form's variances it stands for
    rank: int
    part: int  # the component's position among the structure's parts

    @property
    def variance(self) -> Parameter:
        """The variance that it stands for, whose name it has."""
        return self.form.variances[self.number]

    @property
    def series(self) -> list[int]:
        """The series that have the component."""
        return [member.series for member in self.members]

    @cached_property
    def entries(self) -> tuple[Array, ...]:
        """The rows and columns of the parameters."""
        return np.tril_indices(len(self.members))

    def parameters_at(self, first: int = 0) -> slice:
        """Return where the entries lie, if the component's parameters start at `first`."""
        count = len(self.entries[0])
        return slice(first + self.number * count, first + (self.number + 1) * count)

    def factor_at(self, first: int = 0) -> slice:
        """Return the same for the rows of L, among the coordinates of the search."""
        count = len(self.members) * self.rank
        return slice(first + self.number * count, first + (self.number + 1) * count)

    def matrix(self, values: Array) -> Array:
        """Arrange values for the entries, along a last axis, as symmetric matrices."""
        (rows, cols), size = self.entries, len(self.members)
        result = np.empty((*values.shape[:-1], size, size), values.dtype)
        result[..., rows, cols] = result[..., cols, rows] = values
        return result

    def parameters(self, label: Callable[..., str]) -> list[Parameter]:
        """Return the entries, given what `label` appends to a name for one or two series."""
        own, series = self.variance, self.series
        # The starts only mark a generic point, at which the matrix is positive definite.
        covariance = replace(own, lower=-inf, starts=(0, 0.5 / len(series)))
        return [
            replace(own, name=own.name + label(series[i]))
            if i == j
            else replace(covariance, name=own.name + label(series[j], series[i]))
            for i, j in zip(*self.entries)
        ]


def linked_terms(links: Sequence[Link]) -> tuple[list[Term], Mapper]:
    """Return one component's terms in all its series, and the map to their weights.

    Each pair of series gets its own copy of the weights that the variances scale.
    """
    members, form, pairs = links[0].members, links[0].form, list(zip(*links[0].entries))
    own = members[0].block.terms
    scaled = sorted(
        {t.weight for t in own if t.matrix in ("H", "Q", "P1") and t.weight is not None}
    )
    count, n_entries = 1 + max(t.weight or 0 for t in own), len(links) * len(pairs)
    is_shared = ~np.isin(np.arange(count), scaled)

    def weights(values: Array) -> Array:
        points = values.shape[:-1]
        # The block's weights with each variance at 1 in turn, and the others at 0.
        units = np.empty((*points, len(links), len(links) + len(form.shapes)), values.dtype)
        units[..., : len(links)] = np.eye(len(links))
        units[..., len(links) :] = values[..., None, n_entries:]
        by_variance = form.weights(units)
        entries = values[..., :n_entries].reshape(*points, len(links), len(pairs))
        by_pair = entries.swapaxes(-1, -2) @ by_variance[..., scaled]
        shared = by_variance[..., 0, :count] * is_shared
        return np.concatenate([shared, by_pair.reshape(*points, -1)], axis=-1)

    terms = [member.shifted(t) for member in members for t in own if t.weight not in scaled]
    for pair, (i, j) in enumerate(pairs):
        for term in own:
            if term.weight in scaled:
                weight = count + pair * len(scaled) + scaled.index(term.weight)
                terms += _between(term._replace(weight=weight), members[i], members[j])
    return terms, weights


def _between(term: Term, first: Placed, second: Placed) -> list[Term]:
    """Return the covariance between two series' copies of one symmetric term."""
    if first is second:
        return [first.shifted(term)]
    row, col = np.atleast_2d(term.row), np.atleast_2d(term.col)
    mirrored = row[0] != col[0]
    if term.value is None:
        # Entries that are read from the design lie all on the diagonal, or all off it.
        parts = [term] + [term._replace(row=col, col=row)] * bool(mirrored.any())
    else:
        value = np.broadcast_to(term.value, (*np.shape(term.value)[:-1], row.shape[1]))
        whole = term._replace(
            value=np.concatenate([value, value[..., mirrored]], axis=-1),
            row=np.hstack([row, col[:, mirrored]]),
            col=np.hstack([col, row[:, mirrored]]),
        )
        parts = [whole]
    return [first.shifted(part)._replace(col=second.shifted(part).col) for part in parts]


def factor_chart(links: Sequence[Link]) -> Chart:
    """Return the coordinates of one component's search: each L, and then the shapes."""
    last = links[-1]
    size, rank, (rows, cols) = len(last.members), last.rank, last.entries

    def values(x: Array) -> Array:
        roots = [x[..., link.factor_at()].reshape(*x.shape[:-1], size, rank) for link in links]
        entries = [(root @ root.swapaxes(-1, -2))[..., rows, cols] for root in roots]
        return np.concatenate([*entries, x[..., last.factor_at().stop :]], axis=-1)

    def locate(given: Array) -> Array:
        roots = [factor(link.matrix(given[..., link.parameters_at()]), rank) for link in links]
        flat = [root.reshape(*given.shape[:-1], -1) for root in roots]
        return np.concatenate([*flat, given[..., last.parameters_at().stop :]], axis=-1)

    loadings = [replace(link.variance, lower=-inf, power=0.5) for link in links]
    coordinates = [loading for loading in loadings for _ in range(size * rank)]
    return Chart([*coordinates, *last.form.shapes], values, locate)
