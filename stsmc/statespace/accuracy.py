"""Telling the user when rounding has eaten the result."""

from .._types import Array, warn

# By how much cancellation may magnify rounding before only about four digits are left. The
# standard smoother multiplies by P twice, and so meets the square of the filter's factor.
MOST_CANCELLATION = 1e12


def loses_digits(summary: Array, method: str, smoothing: bool) -> bool:
    """Whether a run's variances differ so much in size that few digits survive."""
    power = 2 if smoothing and method == "standard" else 1
    return bool(max(summary["cancellation"].tolist()) > MOST_CANCELLATION ** (1 / power))


def warn_of_cancellation(summary: Array, method: str, smoothing: bool = False) -> None:
    """Warn if they do."""
    if loses_digits(summary, method, smoothing):
        remedy = '; method="sqrt" keeps more' if method == "standard" else ""
        warn(f"the variances differ so much in size that few digits may be correct{remedy}")
