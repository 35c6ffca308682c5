"""Names that every layer uses."""

import sys
import warnings
from numbers import Integral
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]


class FitWarning(UserWarning):
    """A result was returned, but should not be taken at face value."""


def warn(message: str) -> None:
    """Issue a `FitWarning` that points at the first caller outside this package."""
    frame, level = sys._getframe(1), 2
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("stsmc."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """Check an argument that counts something."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def one_of(value: Any, name: str, choices: tuple[Any, ...]) -> None:
    """Check an argument that names one of a few choices."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
