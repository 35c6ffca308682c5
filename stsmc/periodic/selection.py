"""Choosing which seasons get parameters of their own."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import pandas as pd
from scipy.special import chdtri

from .._types import LONGEST_CYCLE, one_of, whole_number
from ..batch.threads import progress_bar
from ..components.irregular import Irregular
from ..components.seasonal import Seasonal
from ..components.trend import Level, Slope
from ..data.reading import read_series
from ..data.types import SeriesLike
from ..evaluation.compare import compare
from ..model import Model
from ..results.fit import Fit
from ..results.predictor import inference_of
from ..results.report import Report, Reported
from .heteroscedasticity import HeteroscedasticityScan, fit_nested, scan, with_distinct

if TYPE_CHECKING:
    from .par import PARFit

Sets = tuple[tuple[int, ...], ...]  # the distinct seasons of each of several things
Chosen = TypeVar("Chosen", Fit, "PARFit")

_SIZE = 0.05
_MOST_COMBINATIONS = 150  # two things in a quarterly model have 144


def _subsets(period: int) -> Iterator[tuple[int, ...]]:
    """Yield sets of seasons, but not those that leave one out, which equal the whole."""
    for size in (*range(period - 1), period):
        yield from combinations(range(1, period + 1), size)


def search_sets(criterion: Callable[[Sets], float], things: int, period: int) -> dict[Sets, float]:
    """Return the criterion of every choice tried: all if they are few, and otherwise stepwise."""
    if (2**period - period) ** things <= _MOST_COMBINATIONS:
        return {sets: criterion(sets) for sets in product(_subsets(period), repeat=things)}
    current: Sets = ((),) * things
    tried = {current: criterion(current)}
    while True:
        for thing, season in product(range(things), range(1, period + 1)):
            toggled = tuple(sorted(set(current[thing]) ^ {season}))
            sets = (*current[:thing], toggled, *current[thing + 1 :])
            if sets not in tried:
                tried[sets] = criterion(sets)
        best = min(tried, key=tried.__getitem__)
        if best == current:
            return tried
        current = best


@dataclass(frozen=True, repr=False)
class Selection(Reported, Generic[Chosen]):
    """A chosen model, and the evidence for it.

    Attributes
    ----------
    fit : Fit or PARFit
    table : DataFrame
        The candidates, best first.
    trends : DataFrame or None
        From `select_periodic`, the comparison of trends.
    scan : HeteroscedasticityScan or None
        From `select_periodic`, the test of each season.
    """

    fit: Chosen
    table: pd.DataFrame
    trends: pd.DataFrame | None = None
    scan: HeteroscedasticityScan | None = None

    def summary(self) -> Report:
        """Return the choice and the best candidates."""
        title = f"Best of {len(self.table)} candidates"
        return Report(title, f"Model: {self.fit.model!r}", self.table.head(5).round(2))


def select_periodic(
    y: SeriesLike,
    period: int | None = None,
    components: Sequence[str] = ("irregular", "seasonal"),
    *,
    log: bool = False,
    criterion: str = "test",
) -> Selection[Fit]:
    """Choose a periodic structural model: its trend, and then its periodic variances.

    The trend is a level, a level with drift, a smooth trend or a local linear trend, beside a
    Harrison-Stevens seasonal and an irregular. Each season is then tested alone. For quarterly
    data and two components every set of seasons is tried; beyond that, seasons are added and
    dropped one at a time. Sets that are not identified are left out.

    Parameters
    ----------
    y : array_like or Series
    period : int, optional
        By default that of the dates.
    components : sequence of str
        Of "irregular", "seasonal", "level" and "slope", those that may be periodic if the
        chosen trend leaves them stochastic.
    log : bool
    criterion : {"test", "aic"}
        What a season's own variance must gain. With "test" it must pass a likelihood-ratio test
        at 5% divided by the number of seasons and components, so that data with constant
        variances keep them about 95% of the time. "aic" is the rule of Tripodis (2006), and
        finds a periodic variance in most such data.

    Returns
    -------
    Selection
    """
    one_of(criterion, "criterion", ("test", "aic"))
    period = whole_number(
        read_series(y)[1].period if period is None else period, "period", 2, LONGEST_CYCLE
    )
    components = [components] if isinstance(components, str) else list(components)
    if not components or not set(components) <= {"irregular", "seasonal", "level", "slope"}:
        raise ValueError(f"components must be among the model's own, not {components}")
    rest = Seasonal(period, "harrison-stevens") + Irregular()
    trends: dict[Any, Model] = {"level": Level(), "drift": Level() + Slope(0)}
    trends |= {"smooth": Level(0) + Slope(), "local linear": Level() + Slope()}
    fits = {name: (trend + rest).fit(y, log=log) for name, trend in trends.items()}
    ranking = compare(fits)
    null, base = fits[ranking.index[0]], trends[ranking.index[0]] + rest
    names = [n for n in components if n in base.parameter_names and (n, period) != ("seasonal", 2)]
    tests = scan(null, names, period, _SIZE) if names else None
    found: dict[Sets, Fit] = {((),) * len(names): null}
    for (name, season), test in tests.tests.items() if tests else ():
        found[tuple((season,) * (other == name) for other in names)] = test.alternative
    cost = chdtri(1, _SIZE / max(period * len(names), 1)) if criterion == "test" else 2

    def penalised(fit: Fit) -> float:
        return fit.aic + (cost - 2) * (len(fit.params) - len(null.params))

    def score(sets: Sets) -> float:
        if sets in found:
            return penalised(found[sets])
        model = base
        for name, seasons in zip(names, sets):
            model = with_distinct(model, name, period, seasons)
        nested = [
            fit for key, fit in found.items() if all(set(a) <= set(b) for a, b in zip(key, sets))
        ]
        bar.update()
        try:
            found[sets] = fit_nested(model, max(nested, key=lambda fit: fit.loglik))
        except ValueError as error:
            if "not identified" not in str(error):
                raise
            return float("inf")
        return penalised(found[sets])

    if criterion == "aic" or (tests and tests.best):
        with progress_bar(0, " models", None) as bar:
            search_sets(score, len(names), period)
    ordered = sorted(found, key=lambda sets: penalised(found[sets]))
    rows = [
        (*sets, inference_of(found[sets]).n_estimated, found[sets].loglik, found[sets].aic)
        for sets in ordered
    ]
    table = pd.DataFrame(rows, columns=[*names, "parameters", "loglik", "aic"])
    if criterion == "test":
        table["penalised"] = [penalised(found[sets]) for sets in ordered]
    return Selection(found[ordered[0]], table, ranking, tests)
