"""The model of a sum, given the models of its parts."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..components.base import Component
from ..components.irregular import Irregular
from ..components.regression import Regression
from ..components.seasonal import Seasonal, harmonics_of
from ..components.trend import Level, Slope
from ..components.variance import Periodic, Variance
from ..model import Model, Sum


def _variance(variances: Sequence[Variance]) -> Variance:
    """Return zero if all are, periodic wherever any is, and otherwise free."""
    periodic = [v for v in variances if isinstance(v, Periodic)]
    if not periodic:
        return 0.0 if all(v == 0 for v in variances) else None
    if len({v.period for v in periodic}) > 1:
        raise ValueError("the parts' variances have different periods; give the direct model")
    return Periodic(periodic[0].period, sorted({s for v in periodic for s in np.ravel(v.distinct)}))


def _kind(component: Component) -> Hashable:
    if isinstance(component, Seasonal):
        return component.period
    if isinstance(component, Level | Slope | Irregular | Regression):
        return component.role
    unstated: Any = {"variance": None} if component.role in ("cycle", "arma") else {}
    return replace(component, name=None, **unstated)


def _merge(group: Sequence[Any]) -> Component:
    first = group[0]
    if isinstance(first, Regression):
        pairs = [pair for other in group for pair in zip(other.columns, other.variances)]
        columns = list(dict.fromkeys(column for column, _ in pairs))
        variances = {c: _variance([v for column, v in pairs if column == c]) for c in columns}
        return Regression(columns, {c: v for c, v in variances.items() if v != 0} or 0)
    if not first.variances:
        return first
    if any(isinstance(other, Irregular) and other.known is not None for other in group):
        raise ValueError(
            "the parts have known variances, which the total lacks; give the direct model"
        )
    changes: dict[str, Any] = {"variance": _variance([other.variance for other in group])}
    if isinstance(first, Slope) and len(dampings := {other.damping for other in group}) > 1:
        changes["damping"] = 1 if 1 in dampings else None
    if isinstance(first, Seasonal):
        stochastic = [other for other in group if other.variance != 0] or group
        forms, harmonics = (
            {other.form for other in stochastic},
            {j for other in group for j in harmonics_of(other)},
        )
        changes["form"] = forms.pop() if len(forms) == 1 else "harrison-stevens"
        changes["harmonics"] = None if len(harmonics) == first.period // 2 else sorted(harmonics)
    return replace(first, **changes)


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
            copy = kinds[:i].count(kind) * (component.role != "regression")
            groups.setdefault((kind, copy), []).append(component)
    return Sum(tuple(_merge(group) for group in groups.values()))
