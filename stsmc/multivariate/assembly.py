"""The structures of a joint model."""

from collections.abc import Hashable, Mapping, Sequence
from typing import TypeAlias

from .._types import whole_number
from ..components.assembly import Assembler, adapt, name_components
from ..components.base import Component
from ..components.density import refuse_density
from ..data.calendar import PLAIN, Calendar
from ..model import Model
from .structure import Form, LinkedStructure

# A mapping's keys are invariant, so the usual kind of name is listed too.
SeriesModels: TypeAlias = Model | Mapping[Hashable, Model] | Mapping[str, Model]
Covariance: TypeAlias = Form | Mapping[str, Form]


class JointAssembler(Assembler):
    """Builds the structures of a `SUTSE` model, from its arguments."""

    def __init__(
        self, models: SeriesModels, covariance: Covariance, columns: Sequence[Hashable] | None
    ) -> None:
        distinct = list(models.values()) if isinstance(models, Mapping) else [models]
        if not distinct or not all(isinstance(model, Model) for model in distinct):
            raise TypeError("SUTSE takes a model, or a mapping from columns to models")
        components = [component for model in distinct for component in model.components]
        refuse_density(components, "SUTSE")
        super().__init__(components)
        self.columns, self._shared = columns, distinct[0]
        self._own: dict[Hashable, Model] = (
            dict(models.items()) if isinstance(models, Mapping) else {}
        )
        self._forms = _read_forms(covariance, distinct)
        self._linked: dict[Hashable, LinkedStructure] = {}

    def model_of(self, name: Hashable) -> Model:
        """Return one series' model."""
        return self._own[name] if self._own else self._shared

    def structure(
        self, calendar: Calendar = PLAIN, names: Sequence[Hashable] = (), first: int = 0
    ) -> LinkedStructure:
        """Return the structure for the series `names`, which start at step `first`."""
        if not (names := tuple(names or self.columns or ())):
            raise ValueError("this needs the series' names: give SUTSE columns=")
        seasons = self.seasons(calendar, first)
        if (key := (names, *seasons.values(), self.layout(calendar))) not in self._linked:
            models = {name: adapt(self.model_of(name).components, calendar) for name in names}
            self._linked[key] = LinkedStructure(models, seasons, self._forms)
        return self._linked[key]


def _read_forms(given: Covariance, models: Sequence[Model]) -> dict[str, Form]:
    """Return the form of each component's covariance; None where the user did not say."""
    named = [pair for model in models for pair in name_components(model.components).items()]
    names = list(dict.fromkeys(name for name, _ in named))
    if not isinstance(given, Mapping):
        # One form for all applies to the components that can take it.
        forms = {name: given for name, c in named if given == "diagonal" or _has_shocks(name, c)}
    else:
        forms = dict(given)
    for name, form in forms.items():
        if name not in names:
            raise ValueError(f"covariance names {name!r}, which is not among {names}")
        if form not in (None, "full", "diagonal"):
            forms[name] = whole_number(form, 'a covariance that is not "full" or "diagonal"')
    return {name: forms.get(name) for name in names}


def _has_shocks(name: str, component: Component) -> bool:
    """Return whether a component has a variance to estimate that is not a coefficient's."""
    variances = [p for p in component.parameters(name) if p.power and p.value is None]
    return any(p.column is None and not p.prior for p in variances)
