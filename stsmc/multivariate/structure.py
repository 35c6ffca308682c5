"""The structure of several series whose like components have correlated shocks."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import TypeAlias

import numpy as np

from .._types import Array
from ..components.base import Component
from ..components.parameter_space import complex_step
from ..components.structure import Placed, Structure
from ..components.variance import Periodic
from ..data.types import Params
from .links import Link, factor, factor_chart, linear_form, linked_terms

MOST_SERIES = 20  # with a full covariance, the work grows like the sixth power of this

Form: TypeAlias = str | int | None  # "full", "diagonal" or a rank; None if the user did not say


class LinkedStructure(Structure):
    """The structure of several series.

    Parameters
    ----------
    models : mapping
        For each series' name, its components by name.
    seasons : mapping
    forms : mapping
        For each component's name, the form of its covariance matrices.

    Attributes
    ----------
    links : dict of Link
        The matrices, each by the name of the variance that it stands for.
    """

    names: Sequence[Hashable]

    def __init__(
        self,
        models: Mapping[Hashable, Mapping[str, Component]],
        seasons: Mapping[int, int],
        forms: Mapping[str, Form],
    ) -> None:
        self.names, self._forms = list(models), forms
        self.links: dict[str, Link] = {}
        super().__init__(list(models.values()), seasons)

    def _label(self, *series: int) -> str:
        return "[" + ",".join(str(self.names[i]) for i in series) + "]"

    def _members(self, name: str) -> list[Placed]:
        """Return the series' components of one name that can share covariance matrices."""
        form, named = self._forms[name], [p for p in self.placed if p.name == name]
        random = [p for p in named if any(q.power and q.value is None for q in p.parameters)]
        alike = all(p.component == random[0].component for p in random)
        if form == "diagonal" or (form is None and (not alike or named[0].block.coefficients)):
            return []
        if len(random) < 2 and form in (None, "full"):
            return []
        if len(random) < 2 or not alike or named[0].block.coefficients:
            raise ValueError(f"{name!r} is not the same stochastic component in several series")
        variance = random[0].component.variances[0]
        if (variance.bounds if isinstance(variance, Periodic) else variance) is not None:
            raise ValueError(f'a bounded variance needs covariance={{{name!r}: "diagonal"}}')
        if len(random) > MOST_SERIES:
            raise ValueError(
                f"correlated components are limited to {MOST_SERIES} series, not {len(random)}"
            )
        if isinstance(form, int) and form > len(random):
            raise ValueError(f"the rank of {name!r} is {form}, but {len(random)} series have it")
        return random

    def _add_parameters(self) -> None:
        for name, form in self._forms.items():
            if members := self._members(name):
                self._add_linked(members, form if isinstance(form, int) else len(members))
            linked = {member.series for member in members}
            for placed in self.placed:
                if placed.name == name and placed.series not in linked:
                    self._add_apart(placed)

    def _add_linked(self, members: Sequence[Placed], rank: int) -> None:
        form, part = linear_form(members[0]), len(self._parts)
        links = [Link(members, form, number, rank, part) for number in range(len(form.variances))]
        self.links |= {link.variance.name: link for link in links}
        entries = [entry for link in links for entry in link.parameters(self._label)]
        terms, weights = linked_terms(links)
        self.add_part([*entries, *form.shapes], weights, terms, factor_chart(links))

    def _add_apart(self, placed: Placed) -> None:
        own = [replace(p, name=p.name + self._label(placed.series)) for p in placed.parameters]
        terms = [placed.shifted(term) for term in placed.block.terms]
        self.add_part(own, placed.block.weights, terms, placed.block.chart)

    @property
    def n_estimated(self) -> int:
        """The free parameters, less those that a reduced rank ties to the others."""
        spare = [len(link.members) - link.rank for link in self.links.values()]
        return len(self.space.free) - sum(k * (k + 1) // 2 for k in spare)

    def independent(self, separate: Sequence[Params]) -> Array:
        """Return the free parameters with no correlation, given those of each series alone.

        A shape that the series share, such as a period, is the first one's.
        """
        named = {name: value for params in reversed(separate) for name, value in params.items()}
        for series, params in enumerate(separate):
            named |= {f"{name}{self._label(series)}": value for name, value in params.items()}
        for name, link in self.links.items():
            for member in link.members:
                own = np.array([separate[member.series][p.name] for p in member.parameters])
                named[name + self._label(member.series)] = link.form.locate(own)[link.number]
        return np.array([named.get(p.name, 0.0) for p in self.space.free])

    def covariance(self, link: Link, values: Array) -> Array:
        """Return a link's matrix, given all the free parameters."""
        return link.matrix(values[..., link.parameters_at(self.space.slices[link.part].start)])

    def with_covariance(self, link: Link, values: Array, cov: Array) -> Array:
        """Return the free parameters with a link's matrix replaced."""
        values = values.copy()
        values[link.parameters_at(self.space.slices[link.part].start)] = cov[link.entries]
        return values

    def units(self, link: Link, x: Array, information: Array) -> tuple[Array, Array]:
        """Return the Jacobian of the weights in a link's entries, and each series' own scale.

        That is the square root of the standard error of its variance, were all else known.
        """
        part, at = self.space.parts[link.part], self.space.slices[link.part]
        first = sum(len(earlier.kept) for earlier in self.space.parts[: link.part])
        jacobian = np.zeros((len(x), self.space.n_weights, len(link.entries[0])))
        own = complex_step(part.weights, self.values_at(x)[:, at])
        jacobian[:, first : first + len(part.kept)] = own[..., link.parameters_at()]
        variances = jacobian[..., np.equal(*link.entries)]
        return jacobian, ((information @ variances) * variances).sum(axis=1) ** -0.25

    def curvature(self, x: Array, derivatives: Mapping[str, Array]) -> Array | float:
        """Return 2 |G| on each column of each L, with G the gradient in L L'.

        At an optimum G has no positive part, and this is the exact second-order term. Without
        it, a column that ought to vanish would have no curvature at all. Rotations of L's
        columns have none either, and are given some, or the steps would wander along them.
        """
        bend = np.zeros((len(x), x.shape[1], x.shape[1]))
        for link in self.links.values():
            jacobian, scale = self.units(link, x, derivatives["information"])
            # An entry off the diagonal stands for two of the matrix.
            copies = 2 - np.equal(*link.entries)
            gradient = link.matrix((derivatives["score"][:, None] @ jacobian)[:, 0] / copies)
            scales = scale[:, :, None] * scale[:, None, :]
            values, vectors = np.linalg.eigh(np.nan_to_num(gradient * scales, posinf=0, neginf=0))
            absolute = (vectors * np.abs(values)[:, None]) @ vectors.swapaxes(1, 2) / scales
            at = link.factor_at(self.search.slices[link.part].start)
            root = x[:, at].reshape(len(x), -1, link.rank)
            bend[:, at, at] = 2 * np.kron(absolute, np.eye(link.rank))
            bend[:, at, at] += _rotation_penalty(np.nan_to_num(root / scale[:, :, None] ** 2))
        return bend

    def _in_own_order(self, params: Params) -> Params:
        """Rename covariances such as ``level[rear,front]`` that list their series the other way."""
        if not hasattr(params, "items"):
            return params
        swapped = {
            name + self._label(j, i): name + self._label(i, j)
            for name, link in self.links.items()
            for i, j in combinations(link.series, 2)
        }
        if both := [own for other, own in swapped.items() if other in params and own in params]:
            raise ValueError(f"{both[0]!r} is given twice, with its series in either order")
        return {swapped.get(str(name), str(name)): value for name, value in params.items()}

    def read_parameters(self, params: Params, argument: str = "params") -> Array:
        """Also check that each matrix is a covariance of the rank allowed."""
        values = super().read_parameters(self._in_own_order(params), argument)
        for name, link in self.links.items():
            cov = self.covariance(link, values)
            root, scale = factor(cov, link.rank), np.sqrt(np.diag(cov))
            if not (np.abs(root @ root.T - cov) <= 1e-8 * np.outer(scale, scale)).all():
                raise ValueError(
                    f"the covariance of {name!r} is not positive semidefinite with a rank of "
                    f"at most {link.rank}"
                )
        return values


def _rotation_penalty(roots: Array) -> Array:
    """Return the matrix of the quadratic form |A'D - D'A|^2 / 2 in a step D, for each A.

    With A a factor L weighted by rows, the form is zero for just one of the steps that change
    L L' in a given way, to first order.
    """
    count, series, rank = roots.shape
    crossed = np.einsum("nic,njb->nibjc", roots, roots).reshape(count, series * rank, -1)
    return np.kron(roots @ roots.swapaxes(1, 2), np.eye(rank)) - crossed
