"""The candidates for monthly, quarterly and yearly series, whose variances are estimated."""

from dataclasses import dataclass
from functools import lru_cache
from itertools import product
from typing import NamedTuple

from ...components.irregular import Irregular
from ...components.regression import Intervention
from ...components.seasonal import Seasonal
from ...components.trend import Level, Slope
from ...components.variance import Periodic
from ...model import Model, Sum
from ...storage.files import storable

TRENDS: dict[str, Model] = {
    "level": Level(),
    "drift": Level() + Slope(0),
    "damped": Level() + Slope(damping=0.9),
    "full": Level() + Slope(),
}
SEASONALS = ("none", "fixed", "stochastic")
SHAPE = (2, len(TRENDS), len(SEASONALS))  # logs or not, trend, seasonal


class Candidate(NamedTuple):
    """One way to model a series."""

    log: bool
    trend: str
    seasonal: str


CANDIDATES = [Candidate(*case) for case in product((False, True), TRENDS, SEASONALS)]


@storable
@dataclass(frozen=True)
class Family:
    """What all the candidates for a series have in common."""

    period: float
    average: bool = True
    interventions: tuple[Intervention, ...] = ()
    irregular: Periodic | None = None
    seasonal: Periodic | None = None


@lru_cache(maxsize=256)
def model_of(family: Family, trend: str, seasonal: str) -> Model:
    """Return a candidate's model."""
    parts, period = [*TRENDS[trend].components], family.period
    variance = 0.0 if seasonal == "fixed" else family.seasonal
    if seasonal != "none" and (period > 24 or period % 1):
        parts.append(Seasonal(period, "trigonometric", int(min(period // 2, 8)), variance))
    elif seasonal != "none":
        parts.append(
            Seasonal(
                period, "dummy" if seasonal == "fixed" else "harrison-stevens", variance=variance
            )
        )
    return Sum((*parts, *family.interventions, Irregular(family.irregular)))
