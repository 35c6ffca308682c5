"""The stochastic cycle."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from math import pi

import numpy as np

from .._types import Array
from ..kernels import Term
from ..storage.files import storable
from .base import Block, Chart, Component, Orders, Setting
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
class Cycle(Component):
    """A wave of changing amplitude and phase: a pair of states that turn and are damped.

    Parameters
    ----------
    period : float or pair of float, optional
        In steps. None estimates it between 2 and 10,000.
    damping : float or pair of float, optional
        None estimates it, up to 0.9999. At exactly 1 the cycle is not stationary, and starts
        diffuse.
    variance : float, pair of float or Periodic, optional
        Of each state's shock. None estimates it.
    name : str, default "cycle"
    """

    period: Spec = None
    damping: Spec = None
    variance: Variance = None
    role = "cycle"

    def __post_init__(self) -> None:
        vars(self).update(
            period=read_spec(self.period, "period", 2),
            damping=read_spec(self.damping, "damping", 0, 1),
            variance=read_variance(self.variance),
        )
        if self.variance == 0 and self.damping != 1:
            raise ValueError("a damped cycle with variance 0 would always be zero; set damping=1")
        if self.damping == 1 and not isinstance(self.period, float):
            raise ValueError(
                "with damping=1 the period must be fixed, because the diffuse likelihood has no "
                "maximum in it; leave the damping free, and it can come as near 1 as it likes"
            )

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the variance, the period and the damping."""
        period = Parameter(f"{name}.period", 2, np.inf, power=0, starts=(2.05, 200))
        damping = Parameter(f"{name}.damping", 0, 0.9999, power=0, starts=(0.6, 0.99))
        return [
            *variance_parameters(self.variance, name, size=0.5),
            period.given((2, 1e4) if self.period is None else self.period),
            damping.given(self.damping),
        ]

    def orders(self) -> Orders:
        """Return those of an ARMA(2, 1), whose roots may lie on the unit circle."""
        if self.damping == 1:
            return Orders([1 / Fraction(repr(self.period))], q=int(self.period != 2))
        return Orders(p=2, q=1)

    def block(self, setting: Setting) -> Block:
        """Return two states, of which the first is observed."""
        both = [0, 1]
        terms = variance_terms(self.variance, setting, Term("Q", 1.0, both, both))
        count, classes = len(terms), schedule(self.variance, setting)
        stationary = self.damping != 1
        terms += [
            Term("Z", 1.0, [0], [0]),
            Term("T", 1.0, both, both, count),
            Term("T", [1, -1], both, both[::-1], count + 1),
        ]
        terms += [Term("P1", 1.0, both, both, count + 2)] * stationary

        def weights(values: Array) -> Array:
            variances, damping = values[..., :count], values[..., -1:]
            angle = 2 * pi / values[..., -2:-1]
            parts = [variances, damping * np.cos(angle), damping * np.sin(angle)]
            parts += [decayed_variance(damping, variances, classes)] if stationary else []
            return np.concatenate(parts, axis=-1)

        if stationary:
            return Block(2, terms, weights, chart=self._chart())
        return Block(2, terms, weights, np.eye(2)[:, : 1 if self.period == 2 else 2])

    def _chart(self) -> Chart:
        """Search over the frequency, and the variance of the cycle and not of its shocks."""
        *variances, period, damping = self.parameters("")
        stretch = all(v.value is None and (v.lower, v.upper) == (0, np.inf) for v in variances)
        if period.value is None:
            lower, upper = 2 * pi / period.upper, 2 * pi / period.lower
            starts = 2 * pi / period.starts[1], 2 * pi / period.starts[0]
            frequency = replace(period, lower=lower, upper=upper, starts=starts)
        else:
            frequency = replace(period, value=2 * pi / period.value)

        def convert(x: Array, power: int) -> Array:
            scaled = x[..., :-2] * (1 - x[..., -1:] ** 2) ** (power * stretch)
            with np.errstate(divide="ignore", invalid="ignore"):
                return np.concatenate([scaled, 2 * pi / x[..., -2:-1], x[..., -1:]], axis=-1)

        def scan(steps: int) -> Array:
            # A cycle that is barely damped can lock on to any peak of the periodogram.
            count = int(np.clip(steps * (frequency.upper - frequency.lower) / pi, 3, 1024))
            line = np.full((count, len(variances) + 2), 0.05)
            line[:, -2] = np.linspace(frequency.lower, frequency.upper, count)
            line[:, -1] = damping.upper if damping.value is None else damping.value
            return line

        coordinates = [*variances, frequency, damping]
        values, locate = partial(convert, power=1), partial(convert, power=-1)
        peaked = period.value is None and stretch
        return Chart(coordinates, values, locate, scan=scan if peaked else None)
