"""Names that every layer uses."""

import math
import sys
import warnings
from numbers import Integral
from typing import Any

from numpy.typing import NDArray

Array = NDArray[Any]

# Limits that turn a mistyped argument into an error, not an exhausted machine. See docs/data.md.
LONGEST_HORIZON = 1_000_000
LONGEST_CYCLE = 10_000  # of seasons or lags that are tabulated one by one
MOST_VALUES = 250_000_000  # in one array that an argument asks for: 2 GB


class FitWarning(UserWarning):
    """A result was returned, but should not be taken at face value."""


def warn(message: str) -> None:
    """Issue a `FitWarning` that points at the first caller outside this package."""
    frame, level = sys._getframe(1), 2
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("stsmc."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, FitWarning, stacklevel=level)


def whole_number(value: object, name: str, least: int = 1, most: int = MOST_VALUES) -> int:
    """Check an argument that counts something."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    if int(value) > most:
        raise ValueError(f"{name} is {int(value):,}, and the limit is {most:,}")
    return int(value)


def horizon(h: object, width: int = 1) -> int:
    """Check the steps of a forecast that has `width` values a step, such as series or paths."""
    steps = whole_number(h, "h", most=LONGEST_HORIZON)
    check_size(f"a forecast of {steps:,} steps", steps, width)
    return steps


def check_size(what: str, *shape: int) -> None:
    """Refuse a request that needs an array of this shape, if that is beyond `MOST_VALUES`."""
    if (size := math.prod(map(int, shape))) > MOST_VALUES:
        raise ValueError(f"{what} needs {size:,} values, and the limit is {MOST_VALUES:,}")


def one_of(value: Any, name: str, choices: tuple[Any, ...]) -> None:
    """Check an argument that names one of a few choices."""
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
