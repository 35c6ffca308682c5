"""What the library needs to know of a model, and its structure on any calendar."""

from collections.abc import Hashable, Sequence
from functools import lru_cache

from ..data.calendar import PLAIN, Calendar
from .base import Component
from .seasonal import Seasonal
from .structure import Structure
from .variance import Periodic


class Assembler:
    """Builds the structures of one model, and keeps them. `assembler_of` gives a model's own.

    Attributes
    ----------
    periods : list of int
        Of the variances that depend on the season.
    seasonal_period : int or None
        The shortest period of a seasonal, rounded.
    exog_columns : list
        The regressors that any component reads.
    """

    def __init__(self, components: Sequence[Component]) -> None:
        variances = [variance for component in components for variance in component.variances]
        self.periods = sorted({v.period for v in variances if isinstance(v, Periodic)})
        seasonals = [round(c.period) for c in components if isinstance(c, Seasonal)]
        self.seasonal_period = min(seasonals, default=None)
        self.exog_columns = list(dict.fromkeys(n for c in components for n in c.exog_columns))
        self._components = components
        self._built: dict[Hashable, Structure] = {}

    def seasons(self, calendar: Calendar, first: int) -> dict[int, int]:
        """Return the season of step `first` in each of the `periods`."""
        return {s: (calendar.season(s) + first) % s for s in self.periods}

    def layout(self, calendar: Calendar) -> Hashable:
        """Return a key that is equal for calendars on which the components take the same form."""
        forms = [(c, c.adapted("", self._components, calendar)) for c in self._components]
        return tuple(form for component, form in forms if form is not component)

    def structure(
        self, calendar: Calendar = PLAIN, names: Sequence[Hashable] = (), first: int = 0
    ) -> Structure:
        """Return the structure for the series `names`, which start at step `first`."""
        seasons = self.seasons(calendar, first)
        if (key := (*seasons.values(), self.layout(calendar))) not in self._built:
            self._built[key] = Structure([adapt(self._components, calendar)], seasons)
        return self._built[key]


def shared_assembler(components: tuple[Component, ...]) -> Assembler:
    """Return that of a recent model which was the same: building takes longer than a small fit."""
    try:
        # Labels such as 1 and 1.0 are equal, but print differently.
        hash(key := (components, repr(components)))
    except TypeError:
        return Assembler(components)
    return _recent_assembler(*key)


@lru_cache(maxsize=16)
def _recent_assembler(components: tuple[Component, ...], _: str) -> Assembler:
    return Assembler(components)


def adapt(components: Sequence[Component], calendar: Calendar) -> dict[str, Component]:
    """Return a model's components by name, in the forms that they take on a calendar."""
    named = name_components(components).items()
    return {name: component.adapted(name, components, calendar) for name, component in named}


def name_components(components: Sequence[Component]) -> dict[str, Component]:
    """Check a model's components, and name them; repeated default names are numbered."""
    named: dict[str, Component] = {}
    for component in components:
        component.check(components)
        if component.name is not None and not (isinstance(component.name, str) and component.name):
            raise ValueError(f"a component's name must be text, not {component.name!r}")
        name = stem = component.name or component.default_name(components)
        for number in range(2, len(components) + 1):
            if name in named and component.name is None and stem == component.role:
                name = f"{stem}{number}"
        if name in named:
            raise ValueError(f"the model has two components named {name!r}")
        named[name] = component
    return named
