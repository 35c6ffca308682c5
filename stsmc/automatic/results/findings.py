"""What was found in a series, in words and as a table of coefficients."""

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
import pandas as pd

from ..._types import Array
from ...data.calendar import Calendar
from ..adjusting.adjustment import Adjustment, Series
from ..adjusting.features import Prior
from ..notes import in_words

_MOST_NAMED = 5
_UNKNOWN = np.array([np.nan, np.inf])


def notes_of(flags: int, adjustment: Adjustment | None, calendar: Calendar) -> list[str]:
    """Return a series' notes."""
    return [*in_words(flags), *(_found(adjustment, calendar) if adjustment else ())]


def label_of(calendar: Calendar, step: int) -> str:
    """Return a step's label, without a time of midnight among whole days."""
    return str(calendar.label(step)).removesuffix(" 00:00:00")


def _listed(items: Sequence[object], count: int) -> str:
    more = f" and {count - len(items)} more" * (count > len(items))
    return ", ".join(map(str, items)) + more


def _found(found: Adjustment, calendar: Calendar) -> Iterator[str]:
    def span(first: int, stop: int) -> str:
        return f"from {label_of(calendar, first)} to {label_of(calendar, stop - 1)}"

    closures, seasons = found.closures, found.features.seasons
    if found.left_out:
        yield f"no season of period {_listed(found.left_out, 0)}: the series is too short"
    if closures.launch:
        yield f"the series starts at its launch, {label_of(calendar, closures.launch)}"
    if len(closures.slots):
        yield f"closed, and so zero, at {len(closures.slots)} of every {seasons.slots} steps"
    if len(closures.dates):
        yield f"closed, and so zero, on {len(closures.dates)} days of every year"
    if len(closures.switches):
        yield "closed, and so zero, on certain holidays or at certain values of the regressors"
    if closures.shutdown and closures.stopped:
        yield f"zero since {label_of(calendar, closures.shutdown[0])}, and forecast to stay so"
    elif closures.shutdown:
        yield f"a shutdown {span(*closures.shutdown)} is set aside"
    if count := len(found.outliers):
        latest = [label_of(calendar, step) for step in found.outliers[::-1][:_MOST_NAMED]]
        yield f"set aside as {'an outlier' if count == 1 else 'outliers'}: {_listed(latest, count)}"
    if count := len(found.shocks):
        latest = [span(*shock) for shock in found.shocks[::-1][:_MOST_NAMED]]
        yield f"set aside as {'a shock' if count == 1 else 'shocks'}: {_listed(latest, count)}"
    for shift in found.shifts:
        yield f"a level shift at {label_of(calendar, shift.step)}"
    if peaks := found.features.peaks:
        yield f"a peak or trough recurs on {_listed(peaks[:_MOST_NAMED], len(peaks))}"


def coefficients_of(found: Adjustment, series: Series, log: bool) -> pd.DataFrame:
    """Return the effect of each holiday and regressor in its own units, averaged over the day."""
    rows: dict[Hashable, Array] = {}
    if (effects := found.effects[int(log)]) is not None:
        live = effects.noise > 0 if effects.noise.any() else slice(None)
        variances = np.diag(effects.cov) * effects.noise[live].mean()
        table = np.column_stack([effects.coefficients[live].mean(axis=0), np.sqrt(variances)])
        column = 0
        for block in found.features.blocks(series.calendar, np.arange(1), series.exog):
            for at, name in enumerate(block.names, column):
                if effects.cov[at, at] > 0 or block.prior is Prior.REGRESSOR:
                    rows[name] = table[at] / block.unit if effects.cov[at, at] else _UNKNOWN
            column += block.values.shape[1]
    return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "se"], float)
