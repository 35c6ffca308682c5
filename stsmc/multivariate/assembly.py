"""The structures of a joint model."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from .._types import whole_number
from ..components.assembly import Assembler, adapt, name_components
from ..data.calendar import PLAIN, Calendar
from ..model import Model
from .structure import LinkedStructure


class JointAssembler(Assembler):
    """Builds the structures of a `SUTSE` model, from its arguments."""

    def __init__(
        self,
        models: Model | Mapping[Any, Model],
        covariance: Any,
        columns: Sequence[Hashable] | None,
    ) -> None:
        distinct = list(models.values()) if isinstance(models, Mapping) else [models]
        if not distinct or not all(isinstance(model, Model) for model in distinct):
            raise TypeError("SUTSE takes a model, or a mapping from columns to models")
        super().__init__([component for model in distinct for component in model.components])
        self.columns, self._models = columns, models
        self._forms = _read_forms(covariance, distinct)
        self._linked: dict[Hashable, LinkedStructure] = {}

    def model_of(self, name: Hashable) -> Model:
        """Return one series' model."""
        return self._models[name] if isinstance(self._models, Mapping) else self._models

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


def _read_forms(given: Any, models: Sequence[Model]) -> dict[str, Any]:
    """Return the form of each component's covariance; None where the user did not say."""
    names = list(
        dict.fromkeys(name for model in models for name in name_components(model.components))
    )
    if not isinstance(given, dict):
        # One form for all applies to the components that can take it.
        free = {name for model in models for name in model.parameter_names}
        given = dict.fromkeys(names if given == "diagonal" else free & set(names), given)
    for name, form in given.items():
        if name not in names:
            raise ValueError(f"covariance names {name!r}, which is not among {names}")
        if form not in (None, "full", "diagonal"):
            whole_number(form, 'a covariance that is not "full" or "diagonal"')
    return {name: given.get(name) for name in names}
