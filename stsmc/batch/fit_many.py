"""From a model and a user's many series to a batch."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, one_of
from ..components.structure import Structure
from ..data.numbers import to_floats
from ..data.panel import Panel, concatenate
from ..data.sources import Names, Partition, read_many
from ..fitting.checks import refuse_unidentified_model
from ..model import Model, assembler_of
from .batch import Batch
from .distributed import DaskBatch, on_dask
from .end_states import EndStates, of_long_series
from .history import History
from .panel_fit import Outcomes
from .partitions import is_dask
from .threads import in_parallel, split, thread_count


def fit_many(
    kind: type[Batch],
    model: Model,
    data: Any,
    threads: int | None,
    exog: Any,
    log: bool,
    method: str,
    names: Names,
    progress: bool | None,
    start: Any,
) -> Batch | DaskBatch:
    """Do the work of `Model.fit_many`."""
    one_of(method, "method", ("standard", "sqrt"))
    structure, count, names = (
        assembler_of(model).structure(),
        thread_count(threads),
        read_names(names),
    )
    start = start.compute() if is_dask(start) else start
    if isinstance(start, pd.DataFrame):
        start = _start_table(structure, start, names[0])
    if is_dask(data):
        if exog is not None:
            raise ValueError("a long frame holds its regressors in its own columns, not in exog=")
        options: dict[str, Any] = {"log": log, "method": method, "columns": names}
        fit: Any = partial(model.fit_many, threads=threads or 1, progress=False, **options)
        each = partial(_fit_part, fit, start, names[0])
        return on_dask(data, each, names, structure.exog_columns)
    source = read_many(data, exog, structure.exog_columns, names)
    refuse_unidentified_model(structure)
    starts = None if start is None else _read_starts(structure, start, source.keys)

    outcomes = Outcomes(len(source.keys), len(structure.space.free))

    def fit_piece(piece: slice) -> tuple[Panel, list[EndStates]]:
        prepared = kind._panel_type(model, source.take(piece), log, method)
        own = None if starts is None else starts[piece]
        outcome = prepared.fit(own, retry=isinstance(start, pd.DataFrame))
        states = [each.take(slice(None), piece.start) for each in of_long_series(prepared, outcome)]
        outcomes.put(piece, outcome)
        return prepared.panel.last_rows(0), states

    pieces = split(source.length, structure.states, count)
    ends, states = zip(*in_parallel(fit_piece, pieces, count, progress))
    history = History(source, replace(concatenate(ends), keys=source.keys))
    outcome = outcomes.whole._asdict()
    return kind(model, history, outcome, log, method, names, threads, [*chain(*states)])


def _fit_part(fit: Callable[..., Batch], start: Any, key: Hashable, part: Partition) -> Batch:
    own = start.reindex(part.frame[key].unique()) if isinstance(start, pd.DataFrame) else start
    return fit(part, start=own)


def _start_table(structure: Structure, start: pd.DataFrame, key: Hashable) -> pd.DataFrame:
    """Return a user's table of starts, checked, with the free parameters by series."""
    space, names = structure.space, [p.name for p in structure.space.free]
    if missing := [name for name in names if name not in start.columns]:
        raise ValueError(f"start lacks the columns {missing}")
    table = (start.set_index(key) if key in set(start.columns) - set(names) else start)[names]
    if not table.index.is_unique:
        raise ValueError(f"start has several rows for {table.index[table.index.duplicated()][0]!r}")
    values = to_floats(table, "start")
    if ((values < space.lower) | (values > space.upper)).any():
        raise ValueError("start has values outside the parameters' bounds")
    return pd.DataFrame(values, table.index.to_flat_index(), names)


def _read_starts(structure: Structure, start: Any, keys: pd.Index) -> Array:
    """Return starts in shape (series, starts, parameters); NaN where a table has none."""
    if not isinstance(start, pd.DataFrame):
        shared = structure.read_starts(start)
        return np.broadcast_to(shared, (len(keys), *shared.shape))
    if not keys.isin(start.index).any():
        raise ValueError("start has no row for any of the series")
    return start.reindex(keys).to_numpy()[:, None]


def read_names(names: Any) -> Names:
    """Check a user's names for the columns of a long frame."""
    if isinstance(names, str) or len(set(names)) != 3 or len(names) != 3:
        raise ValueError(f"columns must name an identifier, a date and a value, not {names!r}")
    return tuple(names)
