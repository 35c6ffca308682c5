"""Seasonals. Each form is a random walk seen through a Z that turns with the season."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.special import cosdg, sindg

from .._types import Array, one_of, warn, whole_number
from ..data.calendar import Calendar
from ..data.days import clock_change, clock_steps, duration_of_step, has_moving_clock
from ..kernels import MAX_DIMENSION, Term
from ..statespace.terms import as_term
from ..storage.files import storable
from .base import Block, Component, Orders, Setting
from .harrison_stevens import periodic_noise
from .parameters import Parameter
from .variance import Periodic, Variance, read_variance, variance_parameters, variance_terms

_LARGEST_TABLE = 1 << 20
_HUMAN_CYCLES = (pd.Timedelta(days=1), pd.Timedelta(days=7))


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
    clock : {"local", "elapsed"}, optional
        For data in a time zone with steps shorter than a day. "local" follows the wall clock, so
        that a peak at 08:00 stays there when the clocks change. "elapsed" counts steps, which
        suits what follows the sun. The default does too, and warns at a clock change.
    name : str, optional
        "seasonal", or with several seasonals "seasonal7", "seasonal365.25" and so on.
    """

    period: float
    form: str = "dummy"
    harmonics: int | Sequence[int] | None = None
    variance: Variance = None
    clock: str | None = field(default=None, kw_only=True)
    role = "seasonal"

    def __post_init__(self) -> None:
        one_of(self.form, "form", ("dummy", "trigonometric", "harrison-stevens"))
        one_of(self.clock, "clock", (None, "local", "elapsed"))
        if self.clock == "local" and isinstance(self.variance, Periodic):
            raise ValueError('a periodic variance counts elapsed steps, and not clock="local"')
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

    def _whole_period(self, components: Sequence[Component]) -> int:
        """Return the longest period whose every frequency this and other seasonals divide up.

        Together they are one whole seasonal, which its first period shows clearly. 0 if none.
        """
        seasonals, periods = [c for c in components if isinstance(c, Seasonal)], [0]
        for whole in seasonals:
            outside = [
                other
                for other in seasonals
                if whole._cycle % other._cycle
                or (other.clock == "local") != (whole.clock == "local")
            ]
            complete = whole.period % 1 == 0 and len(harmonics_of(whole)) == whole.period // 2
            if complete and self not in outside and not whole._shared(outside):
                periods.append(int(whole.period))
        return max(periods)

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

    def adapted(self, name: str, components: Sequence[Component], calendar: Calendar) -> Component:
        """Follow the local clock only where it can differ from elapsed time."""
        if self.clock == "local" and has_moving_clock(calendar):
            form = self.period, self.form, self.harmonics, self.variance
            return _Local(*form, clock="local", name=self.name)
        return self

    @property
    def n_columns(self) -> int:
        """Room for the terms that follow the local clock; see `_Local`."""
        if self.clock != "local":
            return 0
        if self.form == "trigonometric":
            return sum(1 if 2 * j == self.period else 2 for j in harmonics_of(self))
        return int(self.period) * len(_season_scales(self))

    def design(
        self, exog: Mapping[Hashable, Array], calendar: Calendar, steps: Array
    ) -> Sequence[Array]:
        """Return Z and Q on the local clock, or warn if that changes and is not followed."""
        if self.clock is None and has_moving_clock(calendar):
            self._warn_of_clock_change(calendar, steps)
        if self.clock != "local" or not has_moving_clock(calendar):
            return [np.zeros(len(steps))] * self.n_columns
        position = clock_steps(calendar, steps)
        if self.form == "trigonometric":
            return list(_wave_table(self._cycle, harmonics_of(self), position).T)
        seasons = np.arange(self.period)[:, None] == position % self.period
        return [scale * season for scale in _season_scales(self) for season in seasons]

    def _warn_of_clock_change(self, calendar: Calendar, steps: Array) -> None:
        duration = duration_of_step(calendar)
        human = duration is not None and self.period * duration in _HUMAN_CYCLES
        if human and (change := clock_change(calendar, steps)) is not None:
            warn(
                f"the clocks change at {change}, and the seasonal of period {self.period} does "
                'not follow them; give it clock="local", or clock="elapsed" if that is meant'
            )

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
            diffuse = diffuse @ null_space(
                _wave_table(self._cycle, shared, states).T @ diffuse, 1e-9
            )
        turn = np.roll(np.eye(s), 1, axis=0)
        prompt = self._whole_period(setting.components)
        return Block(s, terms, weights, diffuse, prompt=prompt, chart=chart, turn=turn)

    def _waves(self, setting: Setting, harmonics: list[int]) -> Block:
        first = _wave_table(self._cycle, harmonics, np.arange(2))
        count, steps = first.shape[1], self._cycle.numerator
        states, cos, sin = np.arange(count), first[1, ::2], first[1, 1::2]
        pairs, turn = states[: count - 1 : 2], np.diag(np.repeat(cos, 2)[:count])
        turn[pairs + 1, pairs], turn[pairs, pairs + 1] = sin, -sin
        terms = variance_terms(self.variance, setting, Term("Q", 1.0, states, states))
        start: Any = {"diffuse": np.eye(count), "prompt": self._whole_period(setting.components)}
        if steps * count > _LARGEST_TABLE:
            # The pattern of Z takes too long to repeat, so let T turn the pairs instead.
            terms += [Term("Z", 1.0, 0 * states[::2], states[::2]), as_term("T", turn.T)]
            return Block(count, terms, **start)
        table = _wave_table(self._cycle, harmonics, np.arange(steps))
        terms += [Term("Z", table, 0 * states, states), Term("T", 1.0, states, states)]
        if start["prompt"]:
            # Waves that are seen in only some seasons are nearly collinear. A rotation keeps the
            # diffuse covariance, and gives each direction to one season, so that the filter can
            # tell which were never seen.
            start["diffuse"] = np.linalg.qr(table.T)[0]
        return Block(count, terms, **start, turn=turn)


class _Local(Seasonal):
    """A seasonal on a clock that changes. Its states are the same, but data turn Z and Q.

    The design holds every wave, or else the indicators of the seasons at each `_season_scales`.
    """

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, "Seasonal", 1)

    def _factors(self, setting: Setting, shared: list[int]) -> Block:
        block, s = super()._factors(setting, shared), int(self.period)
        states = np.arange(s)
        terms = [Term("Z", None, 0 * states, states), Term("T", 1.0, states, states)]
        if self.form != "dummy":
            terms += [term for term in block.terms if term.matrix == "Q"]
        elif self.variance != 0:
            up, down, fixed = (states + 1) % s, (states + 2) % s, isinstance(self.variance, float)
            entries = (up, up, 2 * s * fixed), (down, down, 2 * s * fixed), (up, down, s)
            terms += [Term("Q", None, i, j, None if fixed else 0, at) for i, j, at in entries]
        return replace(block, terms=terms, turn=None)

    def _waves(self, setting: Setting, harmonics: list[int]) -> Block:
        block = super()._waves(setting, harmonics)
        states, columns = (
            np.arange(block.states),
            {j: 2 * i for i, j in enumerate(harmonics_of(self))},
        )
        terms = [term for term in block.terms if term.matrix == "Q"]
        terms.append(Term("T", 1.0, states, states))
        for i, j in enumerate(harmonics):
            pair = states[2 * i : 2 * i + 2]
            terms.append(Term("Z", None, 0 * pair, pair, column=columns[j]))
        return replace(block, terms=terms, turn=None)


def _season_scales(seasonal: Seasonal) -> list[float]:
    """Return the multiples of the seasons' indicators that Z and a dummy seasonal's Q read."""
    if seasonal.form != "dummy" or seasonal.variance == 0:
        return [1.0]
    fixed = seasonal.variance
    return [1.0, -fixed, fixed] if isinstance(fixed, float) else [1.0, -1.0]


def harmonics_of(seasonal: Seasonal) -> Sequence[int]:
    """Return the numbers of a seasonal's harmonics."""
    if isinstance(seasonal.harmonics, Sequence):
        return seasonal.harmonics
    return range(1, (seasonal.harmonics or int(seasonal.period // 2)) + 1)


def _wave_table(period: Fraction, harmonics: Sequence[int], steps: Array) -> Array:
    """Return cos and sin of each harmonic by step, without the sine of the frequency pi."""
    turns = np.outer(steps, harmonics)
    if period.numerator < _LARGEST_TABLE:
        turns = turns * period.denominator % period.numerator / period.denominator
    degrees = 360 * turns / float(period)
    table = np.stack([cosdg(degrees), sindg(degrees)], axis=-1).reshape(len(steps), -1)
    return table[:, :-1] if 2 * harmonics[-1] == period else table
