"""The model of a sum, given the models of its parts."""

from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..components.arma import ARMA
from ..components.base import Component
from ..components.cycle import Cycle
from ..components.holidays import Holidays
from ..components.irregular import Irregular
from ..components.regression import Regression
from ..components.seasonal import Seasonal, harmonics_of
from ..components.trading_days import TradingDays
from ..components.trend import Level, Slope
from ..components.variance import Periodic, Variance
from ..model import Model, Sum

Kind = TypeVar("Kind", bound=Component)


def encompassing(models: Iterable[Model]) -> Model:
    """Return the model with every component that any of the parts has.

    Sums of levels, slopes, irregulars and seasonals of one form are again of their kind. Two
    seasonal forms, two dampings, or cycles and ARMA terms with different coefficients are not,
    and the result is then the nearest model that is no larger.
    """
    groups: dict[Hashable, list[Component]] = {}
    for model in dict.fromkeys(models):
        kinds = [_kind(component) for component in model.components]
        for i, (kind, component) in enumerate(zip(kinds, model.components)):
            # Two cycles in one part stay two, while its regressions become one.
            copy = 0 if isinstance(component, Regression) else kinds[:i].count(kind)
            groups.setdefault((kind, copy), []).append(component)
    merged = [_merge(group) for group in groups.values()]
    merged += _days_off([component for group in groups.values() for component in group])
    names = Counter(component.name for component in merged)
    return Sum(tuple(c if names[c.name] == 1 else replace(c, name=None) for c in merged))


def _kind(component: Component) -> Hashable:
    """Return what is equal for components that become one."""
    if isinstance(component, Seasonal):
        return component.period
    if isinstance(component, Holidays):
        return component.calendar  # type: ignore[return-value]
    if isinstance(component, Level | Slope | Irregular | Regression | TradingDays):
        return component.role
    if isinstance(component, Cycle | ARMA):
        return replace(component, name=None, variance=None)
    return replace(component, name=None)


def _merge(group: Sequence[Component]) -> Component:
    first = group[0]
    if isinstance(first, Regression):
        return _merge_regressions(_only(Regression, group))
    if isinstance(first, Seasonal):
        return _merge_seasonals(_only(Seasonal, group))
    if isinstance(first, Holidays):
        return _merge_holidays(_only(Holidays, group))
    if isinstance(first, TradingDays):
        calendars = {other.calendar for other in _only(TradingDays, group)}
        return first if len(calendars) == 1 else replace(first, calendar=None)
    if any(other.known is not None for other in _only(Irregular, group)):
        raise ValueError(
            "the parts have known variances, which the total lacks; give the direct model"
        )
    if len(dampings := {other.damping for other in _only(Slope, group)}) > 1:
        return Slope(_variance(group), 1 if 1 in dampings else None, name=first.name)
    if not first.variances:
        return first
    return replace(first, variance=_variance(group))  # type: ignore[call-arg]


def _only(kind: type[Kind], components: Iterable[Component]) -> list[Kind]:
    return [component for component in components if isinstance(component, kind)]


def _variance(group: Sequence[Component]) -> Variance:
    return _variance_of_sum([component.variances[0] for component in group])


def _variance_of_sum(variances: Sequence[Variance]) -> Variance:
    """Return zero if all are, periodic wherever any is, and otherwise free."""
    periodic = [v for v in variances if isinstance(v, Periodic)]
    if not periodic:
        return 0.0 if all(v == 0 for v in variances) else None
    if len({v.period for v in periodic}) > 1:
        raise ValueError("the parts' variances have different periods; give the direct model")
    return Periodic(periodic[0].period, sorted({s for v in periodic for s in np.ravel(v.distinct)}))


def _merge_regressions(group: Sequence[Regression]) -> Regression:
    by_column: dict[Hashable, list[Variance]] = {}
    for regression in group:
        for column, variance in zip(regression.columns, regression.variances):
            by_column.setdefault(column, []).append(variance)
    variances = {column: _variance_of_sum(own) for column, own in by_column.items()}
    return Regression(list(variances), {c: v for c, v in variances.items() if v != 0} or 0)


def _merge_seasonals(group: Sequence[Seasonal]) -> Seasonal:
    stochastic = [other for other in group if other.variance != 0] or group
    forms = {other.form for other in stochastic}
    harmonics = sorted({j for other in group for j in harmonics_of(other)})
    whole = len(harmonics) == group[0].period // 2
    return replace(
        group[0],
        form=forms.pop() if len(forms) == 1 else "harrison-stevens",
        harmonics=None if whole else harmonics,
        variance=_variance(group),
    )


def _merge_holidays(group: Sequence[Holidays]) -> Holidays:
    return replace(
        group[0],
        before=max(other.before for other in group),
        after=max(other.after for other in group),
        variance=0.0 if all(other.variance == 0 for other in group) else None,
        common=0.0 if all(other.common == 0 for other in group) else None,
    )


def _days_off(components: Sequence[Component]) -> list[Component]:
    """Return what the working days of several calendars need beside a count of weekdays.

    Each is the weekdays less its own holidays, which then have one effect in common.
    """
    calendars = dict.fromkeys(days.calendar for days in _only(TradingDays, components))
    present = {holidays.calendar for holidays in _only(Holidays, components)}
    lacking = [c for c in calendars if c is not None and c not in present]
    return [Holidays(calendar, variance=0) for calendar in lacking if len(calendars) > 1]
