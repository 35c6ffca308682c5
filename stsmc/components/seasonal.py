"""Seasonals. Each form is a random walk seen through a Z that turns with the season."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy.linalg import null_space
from scipy.special import cosdg, sindg

from .._types import Array, one_of, whole_number
from ..kernels import MAX_DIMENSION, Term
from ..statespace.terms import as_term
from ..storage.files import storable
from .base import Block, Component, Orders, Setting
from .harrison_stevens import periodic_noise
from .parameters import Parameter
from .variance import Periodic, Variance, read_variance, variance_parameters, variance_terms

_LARGEST_TABLE = 1 << 20


@storable
@dataclass(frozen=True, repr=False)
class Seasonal(Component):
    """A pattern that repeats, and may change slowly.

    If two seasonals share a frequency, the one with the shorter period keeps it.

    Parameters
    ----------
    period : int or float
        In steps. Only the trigonometric form allows a fraction.
    form : {"dummy", "trigonometric", "harrison-stevens"}
        In the dummy form, the sum of one period's effects is the shock. In the trigonometric
        form, the coefficients of sines and cosines are random walks with one variance. In the
        Harrison-Stevens form, every season's effect is a random walk, and they sum to zero.
    harmonics : int or sequence of int, optional
        For the trigonometric form: how many, or which. All of them by default.
    variance : float, pair of float or Periodic, optional
        None estimates it, and 0 fixes the pattern.
    name : str, optional
        "seasonal", or with several seasonals "seasonal7", "seasonal365.25" and so on.
    """

    period: float
    form: str = "dummy"
    harmonics: int | Sequence[int] | None = None
    variance: Variance = None
    role = "seasonal"

    def __post_init__(self) -> None:
        one_of(self.form, "form", ("dummy", "trigonometric", "harrison-stevens"))
        period, harmonics = self.period, self.harmonics
        if not isinstance(period, Real) or not 2 <= period < 1e12:
            raise ValueError(f"period must be a number of at least 2, not {period!r}")
        period = int(period) if period == int(period) else float(period)
        if self.form != "trigonometric" and (harmonics is not None or period % 1):
            raise ValueError('harmonics and fractional periods need form="trigonometric"')
        if isinstance(harmonics, Integral):
            harmonics = highest = whole_number(harmonics, "harmonics")
        elif harmonics is not None:
            listed = [whole_number(j, "a harmonic") for j in np.ravel(harmonics).tolist()]
            if not listed or len(set(listed)) < len(listed):
                raise ValueError(f"harmonics must list different numbers, not {harmonics!r}")
            harmonics, highest = tuple(sorted(listed)), max(listed)
        if harmonics is not None and highest > period / 2:
            raise ValueError(f"period {period} has {int(period // 2)} harmonics, not {highest}")
        vars(self).update(period=period, harmonics=harmonics, variance=read_variance(self.variance))
        if 2 * len(harmonics_of(self)) > MAX_DIMENSION:
            raise ValueError(
                f"this seasonal passes the limit of {MAX_DIMENSION} states; "
                'use form="trigonometric" with fewer harmonics'
            )
        if self.form == "harrison-stevens" and isinstance(self.variance, Periodic):
            if self.variance.period != period:
                raise ValueError("a periodic Harrison-Stevens variance needs the seasonal's period")
            if period == 2:
                raise ValueError("two seasons that sum to zero cannot have different variances")

    @property
    def _cycle(self) -> Fraction:
        return Fraction(repr(self.period))

    def _shared(self, components: Sequence[Component]) -> list[int]:
        """Return the harmonics that a seasonal of shorter period has too."""
        taken = {
            j / other._cycle
            for other in components
            if isinstance(other, Seasonal) and other.period < self.period
            for j in harmonics_of(other)
        }
        return [j for j in harmonics_of(self) if taken and j / self._cycle in taken]

    def default_name(self, components: Sequence[Component]) -> str:
        """Add the period to the name if there are several seasonals."""
        several = sum(other.role == "seasonal" for other in components) > 1
        return f"seasonal{self.period}" if several else "seasonal"

    def check(self, components: Sequence[Component]) -> None:
        """Refuse a seasonal that adds nothing to the others."""
        periods = [other.period for other in components if isinstance(other, Seasonal)]
        if periods.count(self.period) > 1:
            raise ValueError(f"the model has two seasonals of period {self.period}")
        if len(self._shared(components)) == len(harmonics_of(self)):
            raise ValueError(f"other seasonals have every frequency of period {self.period}")

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the variance."""
        # The sizes give each form's seasonal difference about the same variance.
        size = 0.3 if self.form == "dummy" else 0.6 / self.period
        if self.form == "trigonometric":
            size /= len(harmonics_of(self))
        return variance_parameters(self.variance, name, size=size)

    def orders(self) -> Orders:
        """Return a unit root at each harmonic."""
        roots = Orders([j / self._cycle for j in harmonics_of(self)])
        return roots._replace(q=0 if self.form == "dummy" else roots.d - 1)

    def block(self, setting: Setting) -> Block:
        """Return the states of the chosen form."""
        shared = self._shared(setting.components)
        if self.form == "trigonometric":
            return self._waves(setting, [j for j in harmonics_of(self) if j not in shared])
        return self._factors(setting, shared)

    def _factors(self, setting: Setting, shared: list[int]) -> Block:
        """One state a season, summing to zero; step t reads state t mod s."""
        s = int(self.period)
        states, weights, chart = np.arange(s), None, None
        terms = [Term("Z", 1.0, [0], states[:, None]), Term("T", 1.0, states, states)]
        if self.form == "dummy":
            # A shock is added to the next season's effect and taken from the one after. The
            # textbook's states are the effects of all seasons but the next.
            up, down = (states + 1) % s, (states + 2) % s
            rows, cols = np.column_stack([up, down, up]), np.column_stack([up, down, down])
            terms += variance_terms(self.variance, setting, Term("Q", [1, 1, -1], rows, cols))
            diffuse = np.delete(np.eye(s), 1, axis=1)
            diffuse[1] = -1
        else:
            diffuse = null_space(np.ones((1, s)))
            if isinstance(self.variance, Periodic):
                noise, weights, chart = periodic_noise(self.variance, setting)
            else:
                rows, cols = np.tril_indices(s)
                noise = [Term("Q", (rows == cols) - 1 / s, rows, cols, 0)]
            terms += noise
        if shared:
            diffuse = diffuse @ null_space(_wave_table(self._cycle, shared, s).T @ diffuse, 1e-9)
        turn = np.roll(np.eye(s), 1, axis=0)
        return Block(s, terms, weights, diffuse, prompt=s * (not shared), chart=chart, turn=turn)

    def _waves(self, setting: Setting, harmonics: list[int]) -> Block:
        first = _wave_table(self._cycle, harmonics, 2)
        count, steps = first.shape[1], self._cycle.numerator
        states, cos, sin = np.arange(count), first[1, ::2], first[1, 1::2]
        pairs, turn = states[: count - 1 : 2], np.diag(np.repeat(cos, 2)[:count])
        turn[pairs + 1, pairs], turn[pairs, pairs + 1] = sin, -sin
        terms = variance_terms(self.variance, setting, Term("Q", 1.0, states, states))
        start: Any = {"diffuse": np.eye(count), "prompt": (count + 1) * (count + 1 == self.period)}
        if steps * count > _LARGEST_TABLE:
            # The pattern of Z takes too long to repeat, so let T turn the pairs instead.
            terms += [Term("Z", 1.0, 0 * states[::2], states[::2]), as_term("T", turn.T)]
            return Block(count, terms, **start)
        table = _wave_table(self._cycle, harmonics, steps)
        terms += [Term("Z", table, 0 * states, states), Term("T", 1.0, states, states)]
        return Block(count, terms, **start, turn=turn)


def harmonics_of(seasonal: Seasonal) -> Sequence[int]:
    """Return the numbers of a seasonal's harmonics."""
    if isinstance(seasonal.harmonics, Sequence):
        return seasonal.harmonics
    return range(1, (seasonal.harmonics or int(seasonal.period // 2)) + 1)


def _wave_table(period: Fraction, harmonics: Sequence[int], steps: int) -> Array:
    """Return cos and sin of each harmonic by step, without the sine of the frequency pi."""
    turns = np.outer(np.arange(steps), harmonics)
    if period.numerator < _LARGEST_TABLE:
        turns = turns * period.denominator % period.numerator / period.denominator
    degrees = 360 * turns / float(period)
    table = np.stack([cosdg(degrees), sindg(degrees)], axis=-1).reshape(steps, -1)
    return table[:, :-1] if 2 * harmonics[-1] == period else table
