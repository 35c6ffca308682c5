"""Several series whose like components have correlated shocks.

Such a component has a covariance matrix in place of its variance. The search is over a factor
L with L L' equal to it, which has as many columns as the rank may be. L is not made
triangular: that would treat the series unequally, and stall where the first has no variance.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from .._types import Array
from ..components.base import Chart, Component
from ..components.parameter_space import complex_step
from ..components.parameters import Parameter
from ..components.structure import Placed, Structure
from ..components.variance import Periodic
from ..data.types import Params
from ..kernels import Term

MOST_SERIES = 20  # with a full covariance, the work grows like the sixth power of this


def factor(cov: Array, rank: int) -> Array:
    """Return L with `rank` columns, zero beyond the true rank, such that L L' is nearest `cov`."""
    scale = np.sqrt(np.einsum("...ii->...i", cov))[..., None]
    safe = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(np.nan_to_num(cov / safe / safe.swapaxes(-1, -2)))
    roots = np.sqrt(np.where(values > 1e-12, values, 0))
    return (scale * vectors * roots[..., None, :])[..., ::-1][..., :rank]


@dataclass(frozen=True)
class Link:
    """One component in several series. Its first parameters are the covariance's lower triangle."""

    name: str
    members: Sequence[Placed]
    rank: int
    part: int  # its position among the structure's parts

    @property
    def series(self) -> list[int]:
        """The series that have the component."""
        return [member.series for member in self.members]

    @property
    def entries(self) -> tuple[Array, ...]:
        """The rows and columns of the parameters."""
        return np.tril_indices(len(self.members))

    def matrix(self, values: Array) -> Array:
        """Arrange values for the parameters, along a last axis, as symmetric matrices."""
        (rows, cols), size = self.entries, len(self.members)
        result = np.empty((*values.shape[:-1], size, size), values.dtype)
        result[..., rows, cols] = result[..., cols, rows] = values[..., : len(rows)]
        return result


class LinkedStructure(Structure):
    """The structure of several series.

    Parameters
    ----------
    models : mapping
        For each series' name, its components by name.
    seasons : mapping
    forms : mapping
        For each component's name, "full", "diagonal" or a rank; None where the user did not say.
    """

    def __init__(
        self,
        models: Mapping[Hashable, Mapping[str, Component]],
        seasons: Mapping[int, int],
        forms: Mapping[str, Any],
    ) -> None:
        self.names, self._forms = list(models), forms
        self.links: dict[str, Link] = {}
        super().__init__(list(models.values()), seasons)

    def _label(self, *series: int) -> str:
        assert self.names is not None
        return "[" + ",".join(str(self.names[i]) for i in series) + "]"

    def _members(self, name: str) -> list[Placed]:
        """Return the series' components of one name that can share a covariance matrix."""
        form, named = self._forms[name], [p for p in self.placed if p.name == name]
        random = [p for p in named if any(q.power and q.value is None for q in p.parameters)]
        alike = all(p.component == random[0].component for p in random)
        if form == "diagonal" or (form is None and (not alike or named[0].block.coefficients)):
            return []
        if len(random) < 2 and form in (None, "full"):
            return []
        if len(random) < 2 or not alike or named[0].block.coefficients:
            raise ValueError(f"{name!r} is not the same stochastic component in several series")
        if (variance := random[0].component.variances[0]) is not None:
            kind = "periodic" if isinstance(variance, Periodic) else "bounded"
            raise ValueError(f'a {kind} variance needs covariance={{{name!r}: "diagonal"}}')
        if len(random) > MOST_SERIES:
            raise ValueError(
                f"correlated components are limited to {MOST_SERIES} series, not {len(random)}"
            )
        if isinstance(form, int) and form > len(random):
            raise ValueError(f"the rank of {name!r} is {form}, but {len(random)} series have it")
        return random

    def _add_parameters(self) -> None:
        for name in self._forms:
            if members := self._members(name):
                rank = self._forms[name] if isinstance(self._forms[name], int) else len(members)
                self.links[name] = Link(name, members, rank, len(self._parts))
                self._add_link(self.links[name])
            for placed in self.placed:
                if placed.name == name and not any(placed is member for member in members):
                    own = [
                        replace(p, name=p.name + self._label(placed.series))
                        for p in placed.parameters
                    ]
                    terms = [placed.shifted(term) for term in placed.block.terms]
                    self.add_part(own, placed.block.weights, terms, placed.block.chart)

    def _add_link(self, link: Link) -> None:
        """Give each pair of series its own copy of the weights that the variance scales."""
        block, (variance, *shapes) = link.members[0].block, link.members[0].parameters
        rows, cols = link.entries
        scaled = sorted(
            {t.weight for t in block.terms if t.matrix in ("H", "Q", "P1") and t.weight is not None}
        )
        count = 1 + max(t.weight or 0 for t in block.terms)

        def weights(values: Array) -> Array:
            unit = np.concatenate([values[..., :1] * 0 + 1, values[..., len(rows) :]], axis=-1)
            own = block.weights(unit) if block.weights else unit
            pairs = values[..., : len(rows), None] * own[..., None, scaled]
            shared = own * ~np.isin(np.arange(count), scaled)
            return np.concatenate([shared, pairs.reshape(*values.shape[:-1], -1)], axis=-1)

        terms = [m.shifted(t) for m in link.members for t in block.terms if t.weight not in scaled]
        parameters = []
        for pair, (i, j) in enumerate(zip(rows, cols)):
            first, second = link.members[i], link.members[j]
            label = (
                self._label(first.series) if i == j else self._label(second.series, first.series)
            )
            # The starts only mark a generic point, at which the matrix is positive definite.
            traits: Any = {} if i == j else {"lower": -inf, "starts": (0, 0.5 / len(link.members))}
            parameters.append(replace(variance, name=link.name + label, **traits))
            for term in block.terms:
                if term.weight in scaled:
                    weight = count + pair * len(scaled) + scaled.index(term.weight)
                    terms.append(_between(term, first, second)._replace(weight=weight))
        self.add_part([*parameters, *shapes], weights, terms, _chart(link, variance, shapes))

    @property
    def n_estimated(self) -> int:
        """The free parameters, less those that a reduced rank ties to the others."""
        spare = [len(link.members) - link.rank for link in self.links.values()]
        return len(self.space.free) - sum(k * (k + 1) // 2 for k in spare)

    def covariance(self, link: Link, values: Array) -> Array:
        """Return a link's matrix, given all the free parameters."""
        return link.matrix(values[..., self.space.slices[link.part]])

    def with_covariance(self, link: Link, values: Array, cov: Array) -> Array:
        """Return the free parameters with a link's matrix replaced."""
        values, first = values.copy(), self.space.slices[link.part].start
        values[first : first + len(link.entries[0])] = cov[link.entries]
        return values

    def units(self, link: Link, x: Array, information: Array) -> tuple[Array, Array]:
        """Return the Jacobian of the weights in a link's entries, and each series' own scale.

        That is the square root of the standard error of its variance, were all else known.
        """
        part, at = self.space.parts[link.part], self.space.slices[link.part]
        first = sum(len(earlier.kept) for earlier in self.space.parts[: link.part])
        jacobian = np.zeros((len(x), self.space.n_weights, len(link.entries[0])))
        own = complex_step(part.weights, self.values_at(x)[:, at])
        jacobian[:, first : first + len(part.kept)] = own[..., : jacobian.shape[2]]
        variances = jacobian[..., np.equal(*link.entries)]
        return jacobian, ((information @ variances) * variances).sum(axis=1) ** -0.25

    def curvature(self, x: Array, derivatives: Mapping[str, Array]) -> Array | float:
        """Return 2 |G| on each column of each L, with G the gradient in L L'.

        At an optimum G has no positive part, and this is the exact second-order term. Without
        it, a column that ought to vanish would have no curvature at all.
        """
        bend = np.zeros((len(x), x.shape[1], x.shape[1]))
        for link in self.links.values():
            jacobian, scale = self.units(link, x, derivatives["information"])
            gradient = (derivatives["score"][:, None] @ jacobian)[:, 0] / (
                2 - np.equal(*link.entries)
            )
            scales = scale[:, :, None] * scale[:, None, :]
            values, vectors = np.linalg.eigh(
                np.nan_to_num(link.matrix(gradient) * scales, posinf=0, neginf=0)
            )
            absolute = (vectors * np.abs(values)[:, None]) @ vectors.swapaxes(1, 2) / scales
            at = slice(
                first := self.search.slices[link.part].start, first + len(scale.T) * link.rank
            )
            bend[:, at, at] = 2 * np.kron(absolute, np.eye(link.rank))
        return bend

    def read_parameters(self, params: Params, argument: str = "params") -> Array:
        """Also check that each matrix is a covariance of the rank allowed."""
        values = super().read_parameters(params, argument)
        for link in self.links.values():
            cov = self.covariance(link, values)
            root, scale = factor(cov, link.rank), np.sqrt(np.diag(cov))
            if not (np.abs(root @ root.T - cov) <= 1e-8 * np.outer(scale, scale)).all():
                raise ValueError(
                    f"the covariance of {link.name!r} is not positive semidefinite with a rank of "
                    f"at most {link.rank}"
                )
        return values


def _between(term: Term, first: Placed, second: Placed) -> Term:
    """Return the covariance between two series' copies of one symmetric term."""
    if first is second:
        return first.shifted(term)
    row, col = np.atleast_2d(term.row), np.atleast_2d(term.col)
    mirrored = row[0] != col[0]
    value = np.broadcast_to(term.value, (*np.shape(term.value)[:-1], row.shape[1]))
    whole = term._replace(
        value=np.concatenate([value, value[..., mirrored]], axis=-1),
        row=np.hstack([row, col[:, mirrored]]),
        col=np.hstack([col, row[:, mirrored]]),
    )
    return first.shifted(whole)._replace(col=second.shifted(whole).col)


def _chart(link: Link, variance: Parameter, shapes: Sequence[Parameter]) -> Chart:
    size, (rows, cols) = len(link.members), link.entries

    def values(x: Array) -> Array:
        root = x[..., : size * link.rank].reshape(*x.shape[:-1], size, link.rank)
        cov = root @ root.swapaxes(-1, -2)
        return np.concatenate([cov[..., rows, cols], x[..., size * link.rank :]], axis=-1)

    def locate(given: Array) -> Array:
        root = factor(link.matrix(given), link.rank).reshape(*given.shape[:-1], -1)
        return np.concatenate([root, given[..., len(rows) :]], axis=-1)

    entry = replace(variance, lower=-inf, power=0.5)
    return Chart([*[entry] * (size * link.rank), *shapes], values, locate)
