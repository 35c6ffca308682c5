"""Assembling components into one system."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import lcm
from typing import Any

import numpy as np

from .._types import Array
from ..data.calendar import Calendar
from ..data.reading import read_exog, refuse_where
from ..data.types import Params
from ..kernels import Differenced, System, Term
from ..statespace.terms import as_matrix
from .base import Block, Chart, Component, Setting
from .differencing import differenced_form
from .parameter_space import ParameterSpace, Part, complex_step, generic_point
from .parameters import Parameter


@dataclass(frozen=True)
class Placed:
    """A component's block, and where it lies in the whole system."""

    name: str
    component: Component
    block: Block
    series: int
    state: int
    column: int

    @property
    def parameters(self) -> list[Parameter]:
        """The component's parameters, with columns numbered as in the whole design."""
        return [
            p if p.column is None else replace(p, column=p.column + self.column)
            for p in self.component.parameters(self.name)
        ]

    def shifted(self, term: Term) -> Term:
        """Renumber a term's indices for the whole system."""
        row = self.series if term.matrix in ("Z", "H") else self.state
        col = {"H": self.series, "a1": 0}.get(term.matrix, self.state)
        return term._replace(
            row=np.asarray(term.row, dtype=int) + row,
            col=np.asarray(term.col, dtype=int) + col,
            column=term.column + self.column,
        )

    @property
    def reading(self) -> list[Term]:
        """Terms of Z that give the component's value; the first state if it is not observed."""
        terms = [term for term in self.block.terms if term.matrix == "Z"]
        unseen = [Term("Z", 1.0, [0], [0])] if self.block.states else []
        return [self.shifted(term) for term in terms or unseen]


class Structure:
    """A model as the kernel sees it: terms, and a map from parameters to their weights.

    Parameters
    ----------
    models : sequence of mapping
        For each series, its components by name.
    seasons : mapping
        See `Setting`.
    """

    names: Sequence[Hashable] | None = None  # of the series, if there are several

    def __init__(
        self, models: Sequence[Mapping[str, Component]], seasons: Mapping[int, int]
    ) -> None:
        self.series, self.states, self.columns = len(models), 0, 0
        self.placed: list[Placed] = []
        self.cycle = lcm(*seasons)  # the steps after which the model is the same again
        for series, named in enumerate(models):
            setting = Setting(tuple(named.values()), seasons)
            for name, component in named.items():
                block = component.block(setting)
                self.placed.append(
                    Placed(name, component, block, series, self.states, self.columns)
                )
                self.states += block.states
                self.columns += component.n_columns
        self.terms: list[Term] = []
        self._parts: list[Part] = []
        self._charts: list[Chart | None] = []
        self._add_parameters()
        self._add_dynamics()
        self.space = ParameterSpace(self._parts)
        self.parameters = [p for part in self._parts for p in part.parameters]
        free = [(None, p.name) for p in self.parameters]
        labels = Counter(
            [*free, *((p.series, c) for p in self.placed for c in p.block.coefficients)]
        )
        if repeated := [name for (_, name), count in labels.items() if count > 1]:
            raise ValueError(f"the model has two terms named {repeated[0]!r}")
        self.system = self.compile(differenced=differenced_form(self))

    def _add_parameters(self) -> None:
        for placed in self.placed:
            terms = [placed.shifted(term) for term in placed.block.terms]
            self.add_part(placed.parameters, placed.block.weights, terms, placed.block.chart)

    def add_part(
        self, parameters: Sequence[Parameter], function: Any, terms: Sequence[Term], chart: Any
    ) -> None:
        """Add parameters and their terms; weights that cannot vary become constants."""
        whole = Part(parameters, function, slice(None))
        point = generic_point(parameters)
        constants = whole.weights(point)
        slopes = complex_step(whole.weights, point) if len(point) else np.zeros((len(constants), 0))
        varies = (slopes != 0).any(axis=1) | np.isnan(constants)
        number = sum(len(part.kept) for part in self._parts) + np.cumsum(varies) - 1
        for term in terms:
            if term.weight is None:
                self.terms.append(term)
            elif varies[term.weight]:
                self.terms.append(term._replace(weight=int(number[term.weight])))
            elif constants[term.weight] != 0:
                value = constants[term.weight] * np.asarray(term.value, dtype=float)
                self.terms.append(term._replace(value=value, weight=None))
        self._parts.append(Part(parameters, function, np.flatnonzero(varies)))
        self._charts.append(chart)

    def _add_dynamics(self) -> None:
        """Link slopes to levels, and gather the diffuse directions, prompt ones first."""
        prompt, carried = [], []
        for placed in self.placed:
            block = placed.block
            if block.drives:
                level = self.find(block.drives, placed.series)[0]
                self.terms.append(Term("T", 1.0, [level.state], [placed.state]))
            if block.diffuse is None:
                continue
            directions = np.zeros((self.states, block.diffuse.shape[1]))
            directions[placed.state : placed.state + block.states] = block.diffuse
            # Only one whole seasonal can be prompt: the frequencies of two may lie close.
            rivals = [p for p in self.placed if p.series == placed.series]
            if block.prompt == 1 or block.prompt == max(1, *(p.block.prompt for p in rivals)):
                prompt.append(directions)
                continue
            carried.append(directions)
            # Noise along a diffuse direction changes no result, and keeps F given delta > 0.
            noise = [t for t in self.terms if t.matrix == "Q" and t.row.size]
            ours = range(placed.state, placed.state + block.states)
            if block.diffuse.shape[1] == block.states:
                self.terms += [
                    t._replace(matrix="P1")
                    for t in noise
                    if t.row.ndim == 1 and t.row[0] in ours and t.col[0] in ours
                ]
        self.diffuse = np.hstack([np.zeros((self.states, 0)), *prompt, *carried])
        self.prompt = sum(directions.shape[1] for directions in prompt)

    @property
    def n_estimated(self) -> int:
        """The dimension of the free parameters."""
        return len(self.space.free)

    def find(self, role: str, series: int | None = None) -> list[Placed]:
        """Return the components with a role, in one series or in all."""
        return [p for p in self.placed if p.component.role == role and series in (None, p.series)]

    @property
    def seasonal_periods(self) -> list[float]:
        """The period of each seasonal."""
        return [vars(placed.component)["period"] for placed in self.find("seasonal")]

    def compile(
        self,
        watch: Sequence[Sequence[Term]] = (),
        shocks: Sequence[int] = (),
        state: tuple[Array, Array] | None = None,
        prompt: bool = True,
        diffuse: Array | None = None,
        differenced: Differenced | None = None,
    ) -> System:
        """Return the kernel's system.

        Parameters
        ----------
        watch : sequence
            For each row of W, the terms of Z that add up to it.
        shocks : sequence of int
            The states whose shocks the smoother reports.
        state : pair of ndarray, optional
            A mean and a covariance to start from, in place of the model's own start.
        prompt : bool
            False carries every diffuse direction along.
        diffuse : ndarray, optional
            Diffuse directions in place of the model's own.
        differenced : Differenced, optional
            The same system in the form that the kernel is quickest with.
        """
        diffuse = self.diffuse if diffuse is None else diffuse
        terms, count = self.starting_from(state, diffuse), diffuse.shape[1] * (state is None)
        for row, parts in enumerate(watch):
            terms += [t._replace(matrix="W", row=np.full_like(t.row, row)) for t in parts]
        terms += [Term("G", 1.0, [row], [at]) for row, at in enumerate(shocks)]
        return System(
            terms,
            states=self.states,
            series=self.series,
            diffuse=count,
            prompt=self.prompt if count and prompt else 0,
            weights=self.space.n_weights,
            watched=len(watch),
            shocks=len(shocks),
            differenced=differenced,
        )

    def starting_from(
        self, state: tuple[Array, Array] | None, diffuse: Array | None = None
    ) -> list[Term]:
        """Return all terms, with the model's own start or with a given mean and covariance."""
        if state is None:
            diffuse = self.diffuse if diffuse is None else diffuse
            rows, cols = np.nonzero(diffuse)
            return [*self.terms, Term("A", diffuse[rows, cols], rows, cols)]
        start = [Term("a1", state[0]), Term("P1", state[1])]
        return [term for term in self.terms if term.matrix not in ("a1", "P1")] + start

    def matrix(self, name: str, weights: Array, steps: Array, x: Array | None = None) -> Array:
        """Return Z, H, T, Q or P1 at some steps, given their rows of weights and of the design."""
        p, m = self.series, self.states
        x = np.zeros((len(steps), self.columns)) if x is None else x
        return as_matrix(
            self.terms, name, {"Z": (p, m), "H": (p, p)}.get(name, (m, m)), weights, x, steps
        )

    @cached_property
    def exog_columns(self) -> list[Hashable]:
        """The columns of ``exog`` that any component reads."""
        return list(dict.fromkeys(c for p in self.placed for c in p.component.exog_columns))

    def design(self, exog: Mapping[Hashable, Array], calendar: Calendar, steps: Array) -> Array:
        """Return the columns that the terms read, at some steps of a calendar."""
        columns = [c for p in self.placed for c in p.component.design(exog, calendar, steps)]
        return np.column_stack(columns).astype(float) if columns else np.empty((len(steps), 0))

    def read_design(
        self, exog: Any, calendar: Calendar, needed: Array, by_name: bool = False
    ) -> Array:
        """Return them from a user's ``exog``, which may have gaps where they are not `needed`."""
        columns = read_exog(exog, self.exog_columns, calendar, len(needed), by_name)
        for name, values in columns.items():
            bad = np.isinf(values) | (np.isnan(values) & needed)
            refuse_where(bad, values, calendar, f"exog[{name!r}]")
        return self.design(columns, calendar, np.arange(len(needed)))

    @cached_property
    def centred(self) -> list[bool]:
        """For each series, whether a constant added to it would move only its level."""
        return [bool(self.find("level", series)) for series in range(self.series)]

    @cached_property
    def search(self) -> ParameterSpace:
        """The coordinates in which to look for the optimum."""
        parts = []
        for part, chart in zip(self._parts, self._charts):
            if chart is not None:
                function = chart.weights or _composed(part.function, chart.values)
                part = Part(chart.coordinates, function, part.kept)
            parts.append(part)
        return ParameterSpace(parts)

    @cached_property
    def scalable(self) -> bool:
        """Whether multiplying the free variances by c multiplies all of H, Q and P1 by c."""
        fixed = any(t.matrix in ("H", "Q", "P1") and t.weight is None for t in self.terms)
        variances = [p for p in self.parameters if p.power]
        free = all(p.lower <= 0 and p.upper == np.inf and not p.value for p in variances)
        return free and not fixed and bool(self.space.power.any())

    def to_parameters(self, x: Array) -> Array:
        """Return the free parameters at points of `search`, safely within their bounds."""
        return np.minimum(np.maximum(self.values_at(x), self.space.lower), self.space.upper)

    def settle(self, x: Array) -> Array:
        """Return the same points of `search`, in the coordinates that suit them best."""
        for part, at, chart in zip(self.search.parts, self.search.slices, self._charts):
            if chart is not None and chart.settle is not None:
                x = x.copy()
                x[:, at] = chart.settle(part.fill(x[:, at]))
        return x

    def scans(self, steps: int) -> Iterator[tuple[slice, Array]]:
        """Yield the coordinates of `search` that have many narrow peaks, and a line over them."""
        for part, at, chart in zip(self.search.parts, self.search.slices, self._charts):
            if chart is not None and chart.scan is not None:
                yield at, chart.scan(steps)[:, [p.value is None for p in part.parameters]]

    def curvature(self, x: Array, derivatives: Mapping[str, Array]) -> Array | float:
        """Return what the bending of `search` adds to the information, if that matters."""
        return 0.0

    def values_at(self, x: Array) -> Array:
        """Return the free parameters at points of `search`, in arithmetic that may be complex."""
        return self._convert(x, self.search, self.space, "values")

    def to_search(self, values: Array) -> Array:
        """Return the points of `search` with these free parameters."""
        x = self._convert(values, self.space, self.search, "locate")
        lower, upper = self.search.lower, self.search.upper
        # There and back again may leave a bound by a rounding error.
        for bound in (lower, upper) if any(self._charts) else ():
            x = np.where(np.isclose(x, bound, rtol=1e-14, atol=0), bound, x)
        return np.minimum(np.maximum(x, lower), upper)

    def _convert(self, x: Array, source: ParameterSpace, target: ParameterSpace, way: str) -> Array:
        if not any(self._charts):
            return x.copy()
        pieces = []
        for old, at, new, chart in zip(source.parts, source.slices, target.parts, self._charts):
            free = np.array([p.value is None for p in new.parameters], dtype=bool)
            piece = x[..., at]
            pieces.append(getattr(chart, way)(old.fill(piece))[..., free] if chart else piece)
        return np.concatenate(pieces, axis=-1)

    def some_values(self, share: float = 0.52) -> Array:
        """Return free parameters that are nothing special."""
        return np.concatenate([generic_point(part.parameters, share) for part in self._parts])

    def with_fixed(self, values: Array) -> Array:
        """Put the fixed parameters among the free ones, along a last axis."""
        parts = zip(self.space.parts, self.space.slices)
        return np.concatenate([part.fill(values[..., at]) for part, at in parts], axis=-1)

    def read_parameters(self, params: Params, argument: str = "params") -> Array:
        """Return the free parameters from a user's mapping, once it is checked."""
        if not hasattr(params, "items"):
            raise TypeError(f"{argument} must map the names {self._free_names} to values")
        given, values = dict(params.items()), []
        for p in self.parameters:
            value = given.pop(p.name, p.value)
            if value is None:
                raise ValueError(f"{argument} lacks {p.name!r}; the model needs {self._free_names}")
            if p.value is not None:
                if value != p.value:
                    raise ValueError(f"the model fixes {p.name!r} at {p.value}, not {value}")
            elif p.lower <= value <= p.upper:
                values.append(value)
            else:
                raise ValueError(f"{p.name!r} is {value}, outside [{p.lower:g}, {p.upper:g}]")
        if given:
            raise ValueError(f"the model has no {next(iter(given))!r}, only {self._free_names}")
        return np.array(values, dtype=float)

    def read_starts(self, start: Any) -> Array:
        """Do the same for one mapping or several, with a row for each."""
        listed = [start] if hasattr(start, "items") else list(start)
        if not listed:
            raise ValueError("start lists no starting point")
        return np.array([self.read_parameters(params, "start") for params in listed])

    @property
    def _free_names(self) -> list[str]:
        return [p.name for p in self.space.free]


def _composed(outer: Any, inner: Any) -> Any:
    return lambda x: outer(inner(x))
