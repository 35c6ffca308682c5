"""The stationary form of a structural model, and its periodic second moments."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import block_diag, convolution_matrix
from scipy.sparse.linalg import spsolve

from .._types import LONGEST_CYCLE, Array, whole_number
from ..components.differencing import unit_root_polynomial
from ..components.structure import Structure
from ..data.reading import read_series
from ..data.sample import prepare
from ..data.types import SeriesLike
from ..model import Model, assembler_of
from ..statespace.model import StateSpace
from ..statespace.moments import observation_cov


def _differencing(structure: Structure) -> Array:
    """Return the least polynomial in the lag that makes every component stationary."""
    return unit_root_polynomial(p.component.orders().unit_roots for p in structure.placed)


def _autocovariances(structure: Structure, weights: Array, lags: int) -> Array:
    """Return Cov(z[t], z[t - lag]) of the differenced data, in shape (season, lag)."""
    polynomial, cycle = _differencing(structure), structure.cycle
    steps = len(polynomial) - 1 + lags + cycle

    def matrix(name: str, step: int) -> Array:
        return structure.matrix(name, weights[None], np.array([step]))[0]

    difference = convolution_matrix(polynomial, steps, "valid")
    cov = difference @ observation_cov(matrix, matrix("P1", 0), steps)[:, 0, :, 0] @ difference.T
    now = lags + (np.arange(cycle) - steps) % cycle
    return cov[now[:, None], now[:, None] - np.arange(lags + 1)]


class StationaryForm:
    """The data of a structural model, differenced just enough to be periodically stationary.

    Fixed regression effects are left out. Tables have a row for each season, from 1.

    Parameters
    ----------
    model : Model
    params : mapping
    period : int, optional
        The seasons in a year. By default, the period of the model's variances or seasonal.

    Attributes
    ----------
    differences : ndarray
        The coefficients of the differencing polynomial, from lag 0.
    """

    def __init__(
        self, model: Model, params: Mapping[str, float], period: int | None = None
    ) -> None:
        if not isinstance(model, Model):
            raise TypeError("the stationary form takes a model of one series")
        structure = self._structure = assembler_of(model).structure()
        self._weights = structure.space.weights(structure.read_parameters(params)[None])[0]
        if not np.isfinite(self._weights).all():
            raise ValueError("the parameters are infinite or not stationary")
        self.differences = _differencing(structure)
        if period is None:
            period = (
                structure.cycle if structure.cycle > 1 else assembler_of(model).seasonal_period or 1
            )
        self.period = whole_number(period, "period", most=LONGEST_CYCLE)
        if self.period % structure.cycle:
            raise ValueError(f"the variances repeat every {structure.cycle} steps, not {period}")
        orders = [placed.component.orders() for placed in structure.placed]
        self._order = len(self.differences) - 1 + max(0, *(o.q - o.d for o in orders))
        self._finite = not any(o.p for o in orders)

    def _table(self, values: Array) -> pd.DataFrame:
        seasons = pd.RangeIndex(1, self.period + 1, name="season")
        return pd.DataFrame(values, seasons, pd.RangeIndex(values.shape[1], name="lag"))

    def _lags(self, lags: int | None) -> int:
        return self._order + 1 if lags is None else whole_number(lags, "lags", 0, LONGEST_CYCLE)

    def autocovariances(self, lags: int | None = None) -> pd.DataFrame:
        """Return the covariance of each season's value with those `lags` steps before it."""
        values = _autocovariances(self._structure, self._weights, self._lags(lags))
        return self._table(np.tile(values, (self.period // len(values), 1)))

    def sample_autocovariances(self, y: SeriesLike, lags: int | None = None) -> pd.DataFrame:
        """Return their sample counterpart: mean products of the differenced `y`, by season."""
        values, calendar, _ = read_series(y)
        values, taps = (
            prepare(values, calendar, log=False)[:, 0],
            np.flatnonzero(self.differences).tolist(),
        )
        z: Any = sum(self.differences[lag] * pd.Series(values).shift(lag) for lag in taps)
        seasons = (
            np.arange(len(z)) + (calendar.season(self.period) if self.period > 1 else 0)
        ) % self.period
        products = pd.DataFrame({lag: z * z.shift(lag) for lag in range(self._lags(lags) + 1)})
        return self._table(products.groupby(seasons).mean().reindex(range(self.period)).to_numpy())

    def _by_year(self, table: Array) -> Array:
        """Arrange values by season and lag as matrices whose entry (i, j) has lag ks + i - j."""
        s, width = self.period, table.shape[1]
        season = np.arange(s)[:, None]
        lag = s * np.arange((width + 2 * s - 2) // s)[:, None, None] + season - season.T
        return np.where((lag >= 0) & (lag < width), table[season, lag.clip(0, width - 1)], 0)

    def vector_autocovariances(self, years: int | None = None) -> Array:
        """Return Cov(Z[n], Z[n - k]) for k up to `years`, where Z[n] stacks a year's values."""
        years = (
            -(-self._order // self.period)
            if years is None
            else whole_number(years, "years", 0, LONGEST_CYCLE)
        )
        matrices = self._by_year(self.autocovariances((years + 1) * self.period).to_numpy())
        matrices[0] += np.tril(matrices[0], -1).T
        return matrices[: years + 1]

    @cached_property
    def _factor(self) -> Array:
        """Solve c[r, h] = sum_j b[r, h + j] b[r - h, j] by Newton's method (Wilson 1969)."""
        if not self._finite:
            raise ValueError(
                "a model with damped or autoregressive parts is no finite moving average"
            )
        target = self.autocovariances(self._order).to_numpy()
        if not (target[:, 0] > 0).all():
            raise ValueError("a season has no variance, so the moving average is not defined")
        (s, width), cells = target.shape, np.arange(target.size).reshape(target.shape)
        r, h, j = np.nonzero(
            np.broadcast_to(np.add.outer(*2 * [np.arange(width)]) < width, (s, width, width))
        )
        rows, late, early = cells[r, h], cells[r, h + j], cells[(r - h) % s, j]
        b = (np.sqrt(target[:, :1]) * np.eye(1, width)).ravel()
        for _ in range(100):
            residual = target.ravel() - np.bincount(rows, b[late] * b[early])
            if np.abs(residual).max() < 1e-14 * target.max():
                break
            entries = np.r_[b[early], b[late]], (np.r_[rows, rows], np.r_[late, early])
            b = b + spsolve(sparse.csc_array(entries), residual)
        return b.reshape(s, width)

    def moving_average(self) -> pd.DataFrame:
        """Return the invertible periodic moving average with the same autocovariances.

        In a season's row, ``z[t] = e[t] + row[1] e[t-1] + row[2] e[t-2] + ...``, and
        ``row["variance"]`` is the variance of ``e[t]``.
        """
        b = self._factor
        earlier = (np.arange(self.period)[:, None] - np.arange(b.shape[1])) % self.period
        table = self._table(b / b[earlier, 0]).drop(columns=0)
        return table.assign(variance=b[:, 0] ** 2)

    def vector_moving_average(self) -> Array:
        """Return each B[k] in ``Z[n] = B[0] E[n] + B[1] E[n-1] + ...``, with E ~ N(0, I)."""
        return self._by_year(self._factor)

    def vector_state_space(self) -> StateSpace:
        """Return the model of the undifferenced data that takes one year a step.

        Its first states are the year's signal in each season; the rest begin the next year.
        """
        structure, s, m = self._structure, self.period, self._structure.states
        periods = structure.seasonal_periods
        if structure.columns or any(period % 1 or s % period for period in periods):
            raise ValueError("the vector form needs no regressors, and seasonals that fit the year")
        Z, H, T, Q, P1 = (
            structure.matrix(name, self._weights[None], np.arange(s))
            for name in ("Z", "H", "T", "Q", "P1")
        )
        # The signals and the next year's state, as maps of this year's first state and its shocks.
        state, signals = np.eye(m, m * (s + 1)), []
        for t in range(s):
            signals.append(Z[t] @ state)
            state = T[t] @ state + np.eye(m, m * (s + 1), m * (t + 1))
        start, shocks = np.split(np.vstack([*signals, state]), [m], axis=1)
        noise, diffuse = shocks @ block_diag(*Q) @ shocks.T, start @ structure.diffuse
        return StateSpace(
            Z=np.eye(s, s + m),
            H=np.diag(H[:, 0, 0]),
            T=np.hstack([np.zeros((s + m, s)), start]),
            Q=noise,
            P1=start @ P1[0] @ start.T + noise,
            P_inf=diffuse @ diffuse.T,
        )
