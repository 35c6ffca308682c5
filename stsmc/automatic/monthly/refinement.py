"""The periodic variance and the interventions that a user may ask `auto` to look for."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import ndtri

from ...components.regression import Intervention
from ...components.variance import Periodic
from ...model import fitter_of
from ...periodic.heteroscedasticity import scan
from ...results.fit import Fit
from ..adjusting.adjusted import Adjusted
from ..notes import Note
from .candidates import CANDIDATES, Family, model_of
from .choice import Choice, sample_of
from .scoring import choose_candidates

_MOST_INTERVENTIONS = 5
_FALSE_ALARMS = 0.05


def refined(choice: Choice, data: Adjusted) -> list[Choice]:
    """Return the same series, with a family of its own for each in which something is found."""
    if not (data.options.periodic or data.options.interventions):
        return [choice]
    choices, plain = [], np.ones(len(choice.series), dtype=bool)
    possible = np.isfinite(choice.scores.max(axis=1)) & (choice.notes & Note.UNSEEN_SEASON == 0)
    for row in np.flatnonzero(possible)[:, None]:
        own = data.take(row)
        if (family := _family_of(choice.take(row), own)) != choice.family:
            choices.append(replace(choose_candidates(own, family), series=choice.series[row]))
            plain[row] = False
    return [*choices, choice.take(plain)]


def _family_of(choice: Choice, data: Adjusted) -> Family:
    family, (log, trend, seasonal) = choice.family, CANDIDATES[choice.weights[0].argmax()]

    def refit() -> Fit:
        model = model_of(family, trend, seasonal)
        return fitter_of(model).fit(sample_of(model, data, 0, log), "standard")

    current, period = refit(), int(family.period)
    if data.options.periodic and period == family.period and 1 < period <= 24:
        names = ["irregular"] + ["seasonal"] * (seasonal == "stochastic" and period > 2)
        # With too few years, the data support none.
        with suppress(ValueError):
            if best := scan(current, names, period, _FALSE_ALARMS).best:
                found: Any = {best[0]: Periodic(period, [best[1]])}
                family = replace(family, **found)
                current = refit()
    # The chance is shared out over a pulse and a step at every date.
    threshold = -ndtri(_FALSE_ALARMS / (4 * current.nobs))
    for _ in range(min(_MOST_INTERVENTIONS, current.nobs // 15) * data.options.interventions):
        if current.degenerate or (found := current.outliers(threshold)).empty:
            break
        added = Intervention(found.index[0], found["kind"].iloc[0])
        family = replace(family, interventions=(*family.interventions, added))
        current = refit()
    return family
