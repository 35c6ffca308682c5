"""What a fit that was saved for forecasting only has in place of its data."""

from collections.abc import Hashable, Sequence
from typing import Any

from .._types import Array
from .calendar import Calendar
from .sample import Sample


class ForgottenSample(Sample):
    """A sample of which only the length and the labels are kept."""

    def __init__(
        self, steps: int, calendar: Calendar, names: Sequence[Hashable], log: bool
    ) -> None:
        self.steps, self.calendar, self.names, self.log = steps, calendar, list(names), log

    def extended(self, y: Array, x: Array) -> Sample:
        """Count more rows, and forget them too."""
        return ForgottenSample(self.steps + len(y), self.calendar, self.names, self.log)

    def _joined(self) -> tuple[Array, Array, Any]:
        raise ValueError("this needs the data, and the fit was saved for forecasting only")

    def arguments(self) -> dict[str, Any]:
        """Return what rebuilds the sample."""
        return {name: getattr(self, name) for name in ("steps", "calendar", "names", "log")}

    def __reduce__(self) -> tuple[Any, ...]:
        return ForgottenSample, tuple(self.arguments().values())
