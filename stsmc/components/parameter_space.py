"""The map from a model's free parameters to the kernel's weights."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._types import Array
from .base import Mapper
from .parameters import Parameter

# Small enough to be exact for any variance in range, and large enough to be squared.
_STEP = 1e-150


def complex_step(function: Mapper, x: Array) -> Array:
    """Return the Jacobian of an analytic map along the last axis, exact to rounding."""
    with np.errstate(invalid="ignore", under="ignore"):
        shifted = function(x[..., None, :] + 1j * _STEP * np.eye(x.shape[-1]))
    return shifted.imag.swapaxes(-1, -2) / _STEP


@dataclass(frozen=True)
class Part:
    """Some of a model's parameters, fixed ones included, and the weights that they give."""

    parameters: Sequence[Parameter]
    function: Mapper | None
    kept: Any  # which of the function's weights are not constants

    def fill(self, free: Array) -> Array:
        """Put the fixed parameters among the free ones."""
        is_free = [p.value is None for p in self.parameters]
        if all(is_free):
            return free
        values = np.empty((*free.shape[:-1], len(is_free)), dtype=free.dtype)
        values[...] = [p.value or 0 for p in self.parameters]
        values[..., np.array(is_free)] = free
        return values

    def weights(self, free: Array) -> Array:
        """Return the weights that vary."""
        values = self.fill(free)
        return (self.function(values) if self.function else values)[..., self.kept]


class ParameterSpace:
    """The box of free parameters, and their map to weights.

    Attributes
    ----------
    free : list of Parameter
    lower, upper, power : ndarray
    linear : bool
        Whether the weights are the free parameters themselves.
    """

    def __init__(self, parts: Sequence[Part]) -> None:
        self.parts = list(parts)
        self.free = [p for part in parts for p in part.parameters if p.value is None]
        self.lower, self.upper, self.power = (
            np.array([getattr(p, trait) for p in self.free], dtype=float)
            for trait in ("lower", "upper", "power")
        )
        counts = [sum(p.value is None for p in part.parameters) for part in parts]
        self.slices = [slice(end - n, end) for n, end in zip(counts, np.cumsum(counts))]
        self.n_weights = sum(len(part.kept) for part in parts)
        self.linear = all(part.function is None or not len(part.kept) for part in parts)
        self.linear &= self.n_weights == len(self.free)

    def weights(self, x: Array) -> Array:
        """Return the weights at points `x`, one a row."""
        if self.linear:
            return np.ascontiguousarray(x)
        parts = [part.weights(x[:, at]) for part, at in zip(self.parts, self.slices)]
        return np.ascontiguousarray(np.concatenate(parts, axis=1))

    def jacobian(self, x: Array) -> Array:
        """Return the derivatives of the weights, in shape (points, weights, parameters)."""
        result, row = np.zeros((len(x), self.n_weights, len(self.free))), 0
        for part, at in zip(self.parts, self.slices):
            rows = slice(row, row := row + len(part.kept))
            if part.function is None:
                result[:, rows, at] = np.eye(len(part.kept))
            elif len(part.kept):
                result[:, rows, at] = complex_step(part.weights, x[:, at])
        return result


def generic_point(parameters: Sequence[Parameter], share: float = 0.52) -> Array:
    """Return free values near a share of each range, where nothing vanishes by accident."""
    free = [p for p in parameters if p.value is None]
    shares = share * (1 + 0.2 * (np.arange(len(free)) * 0.618034 % 1))
    return np.array([p.starts[0] + s * (p.starts[1] - p.starts[0]) for p, s in zip(free, shares)])
