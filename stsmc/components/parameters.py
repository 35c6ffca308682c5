"""Parameters, and how users state them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, isfinite
from numbers import Real
from typing import Any

# None estimates a parameter, a number fixes it, and a pair estimates it within bounds.
Spec = float | tuple[float, float] | None


@dataclass(frozen=True)
class Parameter:
    """One parameter of a component.

    Parameters
    ----------
    name : str
    lower, upper : float
        The bounds of the search.
    value : float, optional
        Fixes the parameter.
    power : float
        If the data's variance grows by c, the estimate grows by ``c**power``: 1 for a
        variance, 0 for a parameter without units.
    starts : pair of float
        The range of starting values, if `power` is 0.
    size : float
        For a variance, its usual size beside an irregular variance of 1.
    column : int, optional
        For a variance, the column of the component's design whose units divide it.
    prior : bool
        Whether it is the variance of constant effects. The data may say nothing about such a
        variance, which then keeps its starting value.
    """

    name: str
    lower: float = 0.0
    upper: float = inf
    value: float | None = None
    power: float = 1.0
    starts: tuple[float, float] = (0.0, 1.0)
    size: float = 1.0
    column: int | None = None
    prior: bool = False

    def given(self, spec: Spec) -> "Parameter":
        """Return this parameter as a user stated it: free, fixed or bounded."""
        if spec is None:
            return self
        if not isinstance(spec, tuple):
            return replace(self, value=spec, starts=(spec, spec))
        low, high = max(spec[0], self.lower), min(spec[1], self.upper)
        starts = max(self.starts[0], low), min(self.starts[1], high)
        if starts[0] >= starts[1]:
            starts = low, high if isfinite(high) else 10 * low
        return replace(self, lower=low, upper=high, starts=starts)


def read_spec(spec: Any, name: str, lower: float = 0.0, upper: float = inf) -> Spec:
    """Check a user's None, number or pair of bounds against what the parameter can be."""
    if spec is None:
        return None
    pair = isinstance(spec, Sequence) and not isinstance(spec, str) and len(spec) == 2
    ends = list(spec) if pair else [spec]
    if pair:
        ends = [limit if end is None else end for end, limit in zip(ends, (lower, upper))]
    if any(isinstance(end, bool) or not isinstance(end, Real) for end in ends):
        raise ValueError(f"{name} must be None, a number or a pair of bounds, not {spec!r}")
    if not all(lower <= end <= upper for end in ends) or not (pair or isfinite(ends[0])):
        raise ValueError(f"{name} must be finite and within [{lower:g}, {upper:g}], not {spec!r}")
    if pair and not ends[0] < ends[1]:
        raise ValueError(f"the lower bound of {name} must be below the upper one, not {spec!r}")
    return (float(ends[0]), float(ends[1])) if pair else float(ends[0])
