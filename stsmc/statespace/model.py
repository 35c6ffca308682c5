"""The general linear Gaussian model."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_discrete_lyapunov

from .. import kernels
from .._types import Array, check_size, horizon, whole_number
from ..data.numbers import to_floats
from ..data.types import Seed, TableLike
from .accuracy import warn_of_cancellation
from .checks import factor_of, read_covariance, read_matrix, read_symmetric
from .results import Derivatives, Filtered, Forecast, Smoothed
from .steady import SteadyState, steady_state
from .terms import as_term

_AXES = {"Z": 2, "H": 2, "T": 2, "Q": 2, "R": 2, "d": 1, "c": 1}


def _transposed(matrix: Array) -> Array:
    return matrix.swapaxes(-1, -2)


def _first(matrix: Array, axes: int = 2) -> Array:
    return matrix if matrix.ndim == axes else matrix[0]


class StateSpace:
    """A linear Gaussian state space model with p series, m states and r shocks.

    ::

        y[t]   = d + Z a[t] + eps[t],     eps[t] ~ N(0, H)
        a[t+1] = c + T a[t] + R eta[t],   eta[t] ~ N(0, Q)
        a[0]   ~ N(a1, P1 + k P_inf),     k -> infinity

    A leading axis, with one entry for each step of the data, makes any of the first two lines'
    matrices vary in time. Data have shape (n, p), or (n,) for one series, and NaN is a gap.

    Parameters
    ----------
    Z : array_like, shape (p, m)
    H : array_like, shape (p, p)
    T : array_like, shape (m, m)
    Q : array_like, shape (r, r)
    R : array_like, shape (m, r), optional
        The identity by default.
    a1 : array_like, shape (m,), optional
    P1 : array_like of shape (m, m), or "stationary", optional
        "stationary" gives the states that `P_inf` leaves out their stationary distribution.
    P_inf : array_like, shape (m, m), optional
        If neither `P1` nor `P_inf` is given, every state is diffuse.
    d, c : array_like, shapes (p,) and (m,), optional

    Raises
    ------
    ValueError
        For a wrong shape, a NaN, or a covariance that is not symmetric and positive
        semidefinite. The message names the matrix and the time.
    """

    def __init__(
        self,
        Z: ArrayLike,
        H: ArrayLike,
        T: ArrayLike,
        Q: ArrayLike,
        R: ArrayLike | None = None,
        a1: ArrayLike | None = None,
        P1: ArrayLike | None = None,
        P_inf: ArrayLike | None = None,
        d: ArrayLike | None = None,
        c: ArrayLike | None = None,
    ) -> None:
        m, p = (
            np.atleast_2d(to_floats(T, "T")).shape[-1],
            np.atleast_2d(to_floats(Z, "Z")).shape[-2],
        )
        r = m if R is None else np.atleast_2d(to_floats(Q, "Q")).shape[-1]
        if not 0 < min(m, p, r) <= max(m, p, r) <= kernels.MAX_DIMENSION:
            raise ValueError(f"Z, T and Q must each have from 1 to {kernels.MAX_DIMENSION} rows")
        self.T, self.Z = read_matrix(T, "T", (m, m)), read_matrix(Z, "Z", (p, m))
        self.H, self.Q = read_covariance(H, "H", p), read_covariance(Q, "Q", r)
        self.R = read_matrix(np.eye(m) if R is None else R, "R", (m, r))
        self.d = read_matrix(np.zeros(p) if d is None else d, "d", (p,))
        self.c = read_matrix(np.zeros(m) if c is None else c, "c", (m,))
        self._steps = {n: len(getattr(self, n)) for n in _AXES if getattr(self, n).ndim > _AXES[n]}
        if len(set(self._steps.values())) > 1:
            raise ValueError(f"the matrices that vary in time differ in length: {self._steps}")
        if P_inf is None:
            P_inf = np.eye(m) * (P1 is None)
        self.P_inf = read_covariance(P_inf, "P_inf", m, varying=False)
        noise = self.Q if R is None else self.R @ self.Q @ _transposed(self.R)

        self._stationary = np.zeros(m, dtype=bool)
        self._own_mean = a1 is not None
        if isinstance(P1, str):
            if P1 != "stationary":
                raise ValueError(f'P1 must be a matrix or "stationary", not {P1!r}')
            self._stationary = np.diag(self.P_inf) == 0
            mean, P1 = self._settle(_first(self.c, 1), _first(noise))
            a1 = mean if a1 is None else a1
        else:
            P1 = read_covariance(np.zeros((m, m)) if P1 is None else P1, "P1", m, varying=False)
        self.a1 = read_matrix(np.zeros(m) if a1 is None else a1, "a1", (m,), varying=False)
        self.P1 = read_matrix(P1, "P1", (m, m), varying=False)
        self._matrices = {n: getattr(self, n) for n in ("Z", "H", "T", "d", "c", "a1", "P1")}
        self._matrices |= {"Q": noise, "A": factor_of(self.P_inf)}
        self._systems: dict[str, kernels.System] = {}

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_systems": {}}

    def __repr__(self) -> str:
        (p, m), diffuse = self.Z.shape[-2:], self._matrices["A"].shape[1]
        return f"<StateSpace of {p} series and {m} states, {diffuse} of them diffuse>"

    def _settle(self, push: Array, noise: Array) -> tuple[Array, Array]:
        """Solve a = T a + push and P = T P T' + noise among the stationary states."""
        kept, T = self._stationary, _first(self.T)
        block, mean, cov = np.ix_(kept, kept), np.zeros(len(T)), np.zeros(T.shape)
        if T[np.ix_(kept, ~kept)].any():
            raise ValueError(
                'P1="stationary" needs those states not to depend on diffuse ones in T'
            )
        if kept.any():
            if np.abs(np.linalg.eigvals(T[block])).max() > 1 - 1e-10:
                raise ValueError(
                    'P1="stationary" needs the eigenvalues of T inside the unit circle'
                )
            mean[kept] = np.linalg.solve(np.eye(kept.sum()) - T[block], push[kept])
            cov[block] = solve_discrete_lyapunov(T[block], noise[block])
        return mean, (cov + cov.T) / 2

    def _compile(
        self, watch: str, directions: Sequence[Mapping[str, Array]] = ()
    ) -> kernels.System:
        (p, m), extra = self.Z.shape[-2:], {}
        if watch == "shocks":
            extra["G"] = self.Q @ _transposed(self.R)
        elif watch:
            extra["W"] = np.eye(m) if watch == "states" else self.Z
        terms = [as_term(*item) for item in (self._matrices | extra).items()]
        terms += [as_term(*item, j) for j, each in enumerate(directions) for item in each.items()]
        return kernels.System(
            [term for term in terms if term.row.size],
            states=m,
            series=p,
            diffuse=self._matrices["A"].shape[1],
            weights=len(directions),
            watched=extra["W"].shape[-2] if "W" in extra else 0,
            shocks=self.Q.shape[-1] if "G" in extra else 0,
        )

    def _system(self, watch: str) -> kernels.System:
        if watch not in self._systems:
            self._systems[watch] = self._compile(watch)
        return self._systems[watch]

    def _read(self, y: TableLike, ahead: int = 0) -> Array:
        y, p = to_floats(y, "y"), self.Z.shape[-2]
        y = y[:, None] if y.ndim == 1 and p == 1 else y
        if y.ndim != 2 or y.shape[1] != p or not len(y):
            raise ValueError(f"y has shape {y.shape}, and needs (n, {p})")
        self._check_steps(len(y) + ahead)
        return np.vstack([y, np.full((ahead, p), np.nan)]) if ahead else y

    def _check_steps(self, steps: int) -> None:
        for name, length in self._steps.items():
            if length != steps:
                raise ValueError(f"{name} has {length} steps, and {steps} are needed")

    def _run(self, y: Array, method: str, task: str, output: str, watch: str) -> dict[str, Array]:
        options = {"outputs": [output] if output else [], "method": method, "full_cov": True}
        out = kernels.run(task, self._system(watch), y, **options)  # type: ignore[arg-type]
        warn_of_cancellation(out["summary"], method, task == "smooth")
        return out

    def loglik(self, y: TableLike, method: str = "standard") -> float:
        """Return the exact diffuse log-likelihood; minus infinity if the data are impossible.

        A cell that the ones before it predict without error adds nothing.

        Parameters
        ----------
        y : array_like
            A row for each step and a column for each series. NaN is a gap.
        method : {"standard", "sqrt"}
            The square-root filter is slower, and keeps variances positive and more of their
            digits on ill-conditioned models.
        """
        return float(self._run(self._read(y), method, "loglik", "", "")["summary"]["loglik"][0])

    def filter(self, y: TableLike, method: str = "standard") -> Filtered:
        """Return the filtered and predicted states, and the innovations.

        Parameters
        ----------
        y, method
            As for `loglik`.
        """
        y = self._read(y).copy()
        return Filtered(partial(self._run, y, method), self, y, "filter", "filtered", method)

    def smooth(self, y: TableLike, method: str = "standard") -> Smoothed:
        """Return the smoothed states and disturbances.

        Parameters
        ----------
        y, method
            As for `loglik`.
        """
        y = self._read(y).copy()
        return Smoothed(partial(self._run, y, method), self, y, "smooth", "smoothed", method)

    def forecast(self, y: TableLike, h: int, method: str = "standard") -> Forecast:
        """Forecast `h` steps after the data. Matrices that vary need n + h steps.

        Parameters
        ----------
        y, method
            As for `loglik`.
        h : int
        """
        y = self._read(y, horizon(h, sum(self.Z.shape[-2:]) ** 2))
        signal, state = (
            self._run(y, method, "filter", "predicted", w) for w in ("signal", "states")
        )
        mean, cov = signal["predicted"] + self.d, signal["predicted_cov"] + self.H
        parts = mean, cov, state["predicted"], state["predicted_cov"]
        return Forecast(*(part[-h:].copy() for part in parts))

    def _draw(self, n: int, draws: int, seed: Seed) -> tuple[Array, Array, dict[str, Any]]:
        check_size("the simulation", draws, n, sum(self.Z.shape[-2:]))
        noise = np.random.default_rng(seed).standard_normal((draws * n, sum(self.Z.shape[-2:])))
        rows: dict[str, Any] = {"start": np.arange(draws) * n, "length": np.full(draws, n)}
        outputs = ["prediction", "predicted"]
        out = kernels.run("simulate", self._system("states"), noise, outputs=outputs, **rows)
        return out["prediction"], out["predicted"], rows

    def simulate(self, n: int, seed: Seed = None) -> tuple[Array, Array]:
        """Draw `n` steps of the observations and the states. The diffuse part starts at zero.

        Parameters
        ----------
        n : int
        seed : int or numpy.random.Generator, optional
        """
        self._check_steps(whole_number(n, "n"))
        return self._draw(n, 1, seed)[:2]

    def sample_states(
        self, y: TableLike, draws: int = 1, seed: Seed = None, method: str = "standard"
    ) -> Array:
        """Draw paths of the states given the data, in shape (draws, n, m).

        Each is the smoothed state plus the smoother's error on a simulated series (Durbin and
        Koopman 2002).

        Parameters
        ----------
        y, method
            As for `loglik`.
        draws : int
        seed : int or numpy.random.Generator, optional
        """
        y, system = self._read(y), self._system("states")
        out = kernels.run("smooth", system, y, method=method)
        warn_of_cancellation(out["summary"], method)
        if np.isnan(out["smoothed"]).any():
            raise ValueError("the data leave some states unknown, so they cannot be drawn")
        series, states, rows = self._draw(len(y), whole_number(draws, "draws"), seed)
        series[np.tile(np.isnan(y), (draws, 1))] = np.nan
        errors = states - kernels.run("smooth", system, series, method=method, **rows)["smoothed"]
        return out["smoothed"] + errors.reshape(draws, len(y), -1)

    def derivatives(
        self, y: TableLike, directions: Sequence[Mapping[str, ArrayLike]], method: str = "standard"
    ) -> Derivatives:
        """Differentiate the filter with respect to some parameters.

        Parameters
        ----------
        y : array_like
            Append rows of NaN to differentiate forecasts.
        directions : sequence of mapping
            For each parameter, the derivatives of the matrices that depend on it, such as
            ``{"T": [[1, 0], [0, 0]]}``. A stationary start follows by itself.
        method : {"standard", "sqrt"}
        """
        y = self._read(y)
        if isinstance(directions, Mapping) or not len(directions):
            raise ValueError("directions must list one mapping for each parameter")
        system = self._compile("", [self._direction(each, len(y)) for each in directions])
        outputs = ["score", "information", "prediction", "d_prediction"]
        weights = np.zeros((1, len(directions)))
        out = kernels.run("derivatives", system, y, weights, outputs=outputs, method=method)
        warn_of_cancellation(out["summary"], method)
        cells = (out[name] for name in Derivatives._fields[2:])
        return Derivatives(out["score"][0], out["information"][0], *cells)

    def _direction(self, given: Mapping[str, Any], steps: int) -> dict[str, Array]:
        """Check one parameter's derivatives, and turn them into those of the kernel's matrices."""
        change = {}
        for name, value in given.items():
            if name not in (*_AXES, "a1", "P1"):
                raise ValueError(f"a direction names {name!r}, not one of {[*_AXES, 'a1', 'P1']}")
            shape = getattr(self, name).shape[-_AXES.get(name, 1 if name == "a1" else 2) :]
            label, varying = f"the derivative of {name}", name in _AXES
            if name in ("H", "Q", "P1"):
                change[name] = read_symmetric(value, label, shape[0], varying)
            else:
                change[name] = read_matrix(value, label, shape, varying)
            if change[name].shape not in (shape, (steps, *shape)):
                raise ValueError(f"{label} has {len(change[name])} steps, and {steps} are needed")
        R, zero = self.R, np.zeros(self.P1.shape)
        half = change.pop("R") @ self.Q @ _transposed(R) if "R" in change else zero
        own = R @ change["Q"] @ _transposed(R) if "Q" in change else zero
        change["Q"] = own + half + _transposed(half)
        if self._stationary.any():
            dT = _first(change.get("T", zero))
            half = dT @ self.P1 @ _first(self.T).T
            push = dT @ self.a1 + _first(change.get("c", zero[0]), 1)
            mean, change["P1"] = self._settle(push, half + half.T + _first(change["Q"]))
            change |= {} if self._own_mean else {"a1": mean}
        return change

    def steady_state(self) -> SteadyState:
        """Solve the Riccati equation of a time-invariant model, by doubling. H may be singular."""
        if varying := self._steps.keys() - {"d", "c"}:
            raise ValueError(f"a steady state needs constant matrices, and {min(varying)} varies")
        return steady_state(self.Z, self.H, self.T, self._matrices["Q"])


def matrices_of(model: StateSpace) -> dict[str, Array]:
    """Return a model's matrices as the kernel has them."""
    return model._matrices


def differentiate(
    model: StateSpace, y: TableLike, directions: Sequence[Mapping[str, Array]], method: str
) -> dict[str, Array]:
    """Return the kernel's derivatives along changes in `matrices_of` the model."""
    system, weights = model._compile("", directions), np.zeros((1, len(directions)))
    return kernels.run("derivatives", system, model._read(y), weights, method=method)
