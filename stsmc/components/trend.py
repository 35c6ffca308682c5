"""The level and its slope."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from .._types import Array
from ..kernels import Term
from ..storage.files import storable
from .base import Block, Component, Orders, Setting
from .parameters import Parameter, Spec, read_spec
from .variance import (
    Variance,
    decayed_variance,
    read_variance,
    schedule,
    variance_parameters,
    variance_terms,
)


@storable
@dataclass(frozen=True, repr=False)
class Level(Component):
    """A random walk: ``level[t+1] = level[t] + slope[t] + shock[t]``.

    Parameters
    ----------
    variance : float, pair of float or Periodic, optional
        Of the shock. None estimates it, a pair bounds it, and 0 makes the level deterministic.
    name : str, default "level"
    """

    variance: Variance = None
    role = "level"

    def __post_init__(self) -> None:
        vars(self).update(variance=read_variance(self.variance))

    def check(self, components: Sequence[Component]) -> None:
        """Refuse a second level."""
        if sum(other.role == "level" for other in components) > 1:
            raise ValueError("a model can have only one Level")

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the variance."""
        return variance_parameters(self.variance, name)

    def orders(self) -> Orders:
        """Return those of a random walk."""
        return Orders([Fraction(0)])

    def block(self, setting: Setting) -> Block:
        """Return one diffuse state."""
        terms = [Term("Z", 1.0, [0], [0]), Term("T", 1.0, [0], [0])]
        terms += variance_terms(self.variance, setting, Term("Q", 1.0, [0], [0]))
        return Block(1, terms, diffuse=np.eye(1), prompt=1)


@storable
@dataclass(frozen=True, repr=False)
class Slope(Component):
    """The growth of the level: ``slope[t+1] = damping * slope[t] + shock[t]``.

    Parameters
    ----------
    variance : float, pair of float or Periodic, optional
        Of the shock. None estimates it, and 0 gives a constant drift.
    damping : float, pair of float or None, default 1
        None estimates it, up to 0.999. A damped slope is stationary around zero.
    name : str, default "slope"
    """

    variance: Variance = None
    damping: Spec = 1.0
    role = "slope"

    def __post_init__(self) -> None:
        damping = read_spec(self.damping, "damping", 0, 1)
        vars(self).update(variance=read_variance(self.variance), damping=damping)
        if self.variance == 0 and self.damping != 1:
            raise ValueError("a damped slope with variance 0 would always be zero")

    def check(self, components: Sequence[Component]) -> None:
        """Refuse a slope with no level, and a second slope."""
        roles = [other.role for other in components]
        if "level" not in roles:
            raise ValueError("a Slope needs a Level before it; Level(0) gives a smooth trend")
        if roles.count("slope") > 1:
            raise ValueError("a model can have only one Slope")

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the variance, and the damping unless it is 1."""
        if self.damping == 1:
            return variance_parameters(self.variance, name, size=0.01)
        damping = Parameter(f"{name}.damping", 0, 0.999, power=0, starts=(0.5, 0.98))
        return [*variance_parameters(self.variance, name, size=0.05), damping.given(self.damping)]

    def orders(self) -> Orders:
        """Return those of the slope as the level accumulates it."""
        return Orders([Fraction(0)] * 2) if self.damping == 1 else Orders([Fraction(0)], p=1)

    def block(self, setting: Setting) -> Block:
        """Return one state, diffuse unless it is damped."""
        terms = variance_terms(self.variance, setting, Term("Q", 1.0, [0], [0]))
        if self.damping == 1:
            terms.append(Term("T", 1.0, [0], [0]))
            return Block(1, terms, diffuse=np.eye(1), prompt=1, drives="level")
        count, classes = len(terms), schedule(self.variance, setting)
        terms += [Term("T", 1.0, [0], [0], count), Term("P1", 1.0, [0], [0], count + 1)]

        def weights(values: Array) -> Array:
            initial = decayed_variance(values[..., count:], values, classes)
            return np.concatenate([values, initial], axis=-1)

        return Block(1, terms, weights, drives="level")
