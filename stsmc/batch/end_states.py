"""The filter's state after each long series, from which updates and forecasts go on.

A state has about m^2 / 2 numbers. It is kept only for a series that is several times longer than
that, so states add little to the memory of the data. A shorter series is filtered again, which
has a cost that the size of the model bounds.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from math import lcm
from typing import Any

import numpy as np

from .. import kernels
from .._types import Array
from ..components.structure import Structure
from ..data.calendar import Calendar
from ..data.panel import ranges
from ..estimation.likelihood import Rows
from ..kernels import Term
from ..model import Model, assembler_of
from ..storage.files import storable
from .panel_fit import DEGENERATE, OK, Outcome, PanelFit

_LEAST_RATIO = 4  # of a series' length to its state's size
_ARRAYS = ("series", "steps", "centre", "packed")


@storable
@dataclass(frozen=True)
class EndStates:
    """The states of some series that share a structure. Each array has a row a series.

    Attributes
    ----------
    calendar, first
        The start of any one of the series, from which `model` builds that structure.
    series : ndarray
        Their positions, in ascending order.
    steps : ndarray
        Since the first observation.
    centre : ndarray
        What the filter subtracts from the data.
    packed : ndarray
        The mean, and then the lower triangle of the covariance.
    """

    model: Model
    calendar: Calendar
    first: int
    series: Array
    steps: Array
    centre: Array
    packed: Array

    @property
    def structure(self) -> Structure:
        """The model as the kernel sees it."""
        return assembler_of(self.model).structure(self.calendar, first=self.first)

    def take(self, rows: Array | slice, shift: int = 0) -> "EndStates":
        """Return some of them, with `shift` added to their positions."""
        taken = replace(self, **{name: getattr(self, name)[rows] for name in _ARRAYS})
        return replace(taken, series=taken.series + shift)


def within(states: Sequence[EndStates], piece: slice) -> list[EndStates]:
    """Return the states of a slice of the series, numbered from its start."""
    rows = [slice(*np.searchsorted(each.series, [piece.start, piece.stop])) for each in states]
    return [each.take(own, -piece.start) for each, own in zip(states, rows) if own.stop > own.start]


def merged(states: Iterable[EndStates]) -> list[EndStates]:
    """Join those that have the same structure."""
    alike, result = defaultdict(list), []
    for each in states:
        alike[each.structure].append(each)
    for parts in alike.values():
        arrays: dict[str, Any] = {
            name: np.concatenate([getattr(p, name) for p in parts]) for name in _ARRAYS
        }
        whole = replace(parts[0], **arrays)
        ordered = (np.diff(whole.series) > 0).all()
        result.append(whole if ordered else whole.take(np.argsort(whole.series)))
    return result


def holders(states: Sequence[EndStates], count: int) -> Array:
    """Return which of `count` series have a state."""
    kept = np.zeros(count, dtype=bool)
    for each in states:
        kept[each.series] = True
    return kept


def of_long_series(prepared: PanelFit, outcome: Outcome) -> list[EndStates]:
    """Return the states of those series of a panel that are long enough to have one."""
    panel, found = prepared.panel, []
    steps = np.where(np.isnan(outcome.loglik), -1, panel.length - prepared.leading)
    long = (steps >= _shortest(prepared.structure)) & prepared.keeps_states
    for group, _, run in prepared.runs(outcome.values, long, trim=True):
        if steps[group].max() < _shortest(run.structure):  # on these dates it has more states
            continue
        options = {"outputs": ["final_state"], "method": run.method}
        out = run.rows().run("filter", run.structure.system, run.weights, **options)
        start = prepared.model, panel.calendar(group[0]), int(prepared.leading[group[0]])
        states = EndStates(*start, group, steps[group], run.centre, _packed(out))
        found.append(states.take(_known(states, out)))
    return found


def predict_from(
    states: Sequence[EndStates], prepared: PanelFit, values: Array
) -> tuple[Array, Array]:
    """Return the predictive mean and variance of the rows that follow the states."""
    mean, variance = np.full((2, len(prepared.y)), np.nan)
    for _, rows, out in _resumed(states, prepared, values, "prediction"):
        at = ranges(rows.start, rows.length)
        mean[at] = out["prediction"][:, 0] + rows.centre[:, 0].repeat(rows.length)
        variance[at] = out["variance"][:, 0]
    return mean, variance


def advance(
    states: Sequence[EndStates], prepared: PanelFit, before: Outcome
) -> tuple[Outcome, list[EndStates]]:
    """Filter the rows that follow the states. Only the series that have one get an outcome."""
    kept, after = holders(states, len(before.loglik)), []
    loglik, notes = np.where(kept, before.loglik, np.nan), before.status.copy()
    for old, rows, out in _resumed(states, prepared, before.values, "final_state"):
        summary, exact = out["summary"], out["summary"]["exact"] > 0
        loglik[old.series] += np.where(exact, np.inf, np.nan_to_num(summary["loglik"]))
        notes[old.series[exact]] = DEGENERATE
        for j in np.flatnonzero(summary["status"]).tolist():
            time = summary["time"][j] + old.steps[j]
            failure = kernels.FilterError(summary["status"][j], time, prepared.method)
            prepared.status[old.series[j]] = str(failure)
        new = replace(old, steps=old.steps + rows.length, packed=_packed(out))
        after.append(new.take(_known(new, out)))
    failed = kept & (prepared.status != OK)
    loglik[failed], notes[failed] = np.nan, prepared.status[failed]
    values = np.where(failed[:, None], np.nan, before.values)
    nobs, n_diffuse = before.nobs + prepared.nobs, before.n_diffuse * ~failed
    return Outcome(values, loglik, nobs, n_diffuse, notes), after


def _shortest(structure: Structure) -> float:
    return _LEAST_RATIO * (structure.states * (structure.states + 3) // 2 + 3)


def _packed(out: Any) -> Array:
    row, col = np.tril_indices(out["final_state"].shape[1])
    return np.hstack([out["final_state"], out["final_cov"][:, row, col]])


def _known(states: EndStates, out: Any) -> Array:
    """Return which runs ended well, and with nothing diffuse."""
    return (out["summary"]["status"] == kernels.Status.OK) & ~np.isnan(states.packed).any(axis=1)


def _resumed(
    states: Sequence[EndStates], prepared: PanelFit, values: Array, output: str
) -> Iterator[tuple[EndStates, Rows, Any]]:
    """Yield some states at a time, with the data that follow them and the filter's output."""
    panel, x = prepared.panel, np.nan_to_num(prepared.x)
    for each in states:
        # Series run together if they stand at the same place in every cycle of the model.
        origins, usable = each.steps % _cycle(each.structure), prepared.status[each.series] == OK
        for origin in np.unique(origins[usable]).tolist():
            for own, system, weights in _systems(each.take(usable & (origins == origin)), values):
                extent = panel.start[own.series], panel.length[own.series]
                rows = Rows(prepared.y[:, None], x, *extent, own.centre)
                options = {"outputs": [output], "origin": origin, "method": prepared.method}
                yield own, rows, rows.run("filter", system, weights, **options)


def _systems(states: EndStates, values: Array) -> Iterator[tuple[EndStates, kernels.System, Array]]:
    """Yield some states at a time, with a system and weights that start from them."""
    structure = states.structure
    weights, m = structure.space.weights(values[states.series]), structure.states
    if weights.shape[1] + states.packed.shape[1] <= kernels.MAX_DIMENSION:
        yield states, _weighted_start(structure), np.hstack([weights, states.packed])
        return
    for j, packed in enumerate(states.packed):
        cov, one = np.zeros((m, m)), slice(j, j + 1)
        cov[np.tril_indices(m)] = packed[m:]  # the kernel reads only the lower triangle
        yield states.take(one), structure.compile(state=(packed[:m], cov)), weights[one]


@lru_cache(maxsize=32)
def _weighted_start(structure: Structure) -> kernels.System:
    """Return a system whose initial state is further weights, which differ by problem."""
    m, count = structure.states, structure.space.n_weights
    entries = [("a1", i, 0) for i in range(m)] + [("P1", *at) for at in zip(*np.tril_indices(m))]
    start = [Term(name, 1.0, [i], [j], count + k) for k, (name, i, j) in enumerate(entries)]
    terms = [term for term in structure.terms if term.matrix != "P1"]
    return kernels.System(terms + start, states=m, weights=count + len(start))


def _cycle(structure: Structure) -> int:
    """Return the steps after which every term's table repeats."""
    tables = [part for term in structure.terms for part in (term.value, term.row, term.col)]
    return lcm(structure.cycle, *(len(table) for table in tables if np.ndim(table) == 2))
