"""What the filter and smoother of a `StateSpace` return."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .._types import Array
from ..kernels import FilterError, Status
from .noise import noise_regression

# Runs the kernel on the same model and data: (task, outputs, what to watch) -> its outputs.
Runner = Callable[[str, str, str], dict[str, Array]]


class Forecast(NamedTuple):
    """The means and covariances of future observations and states, with a row a step."""

    mean: Array
    cov: Array
    state: Array
    state_cov: Array


class Derivatives(NamedTuple):
    """Derivatives of the filter, with a last axis for the parameters.

    Attributes
    ----------
    score : ndarray, shape (k,)
    information : ndarray, shape (k, k)
        The sum of ``dv dv' / F + dF dF' / (2 F**2)``.
    prediction, variance : ndarray, shape (n, p)
        Each cell's mean and variance given the cells before it, gaps included.
    d_prediction, d_variance : ndarray, shape (n, p, k)
    """

    score: Array
    information: Array
    prediction: Array
    variance: Array
    d_prediction: Array
    d_variance: Array


class _Estimates:
    def __init__(
        self, run: Runner, model: Any, y: Array, task: str, kind: str, method: str
    ) -> None:
        self._run, self._model, self._y, self._method = run, model, y, method
        out = run(task, kind, "states")
        self.loglik = float(out["summary"]["loglik"][0])
        self.n_diffuse = int(out["summary"]["resolved"][0])
        self.state, self.state_cov = out[kind], self._checked(out[kind + "_cov"])

    def _checked(self, cov: Array) -> Array:
        """Set variances that are zero but for rounding to zero, and refuse negative ones."""
        variances = np.einsum("tii->ti", cov)
        if (variances < 0).any():
            predicted = np.einsum(
                "tii->ti", self._run("filter", "predicted", "states")["predicted_cov"]
            )
            usual = np.median(np.where(np.isinf(predicted), 0, np.abs(predicted)), axis=0)
            if (lost := (variances < -1e-8 * usual) & (usual > 0)).any():
                raise FilterError(Status.INDEFINITE, int(lost.any(axis=1).argmax()), self._method)
            np.maximum(variances, 0, out=variances)
        return cov


class Filtered(_Estimates):
    """The filter's results. What is still diffuse has a NaN mean and an infinite variance.

    Attributes
    ----------
    loglik : float
    n_diffuse : int
    state, state_cov : ndarray, shapes (n, m) and (n, m, m)
        Given the data up to and including each step.
    """

    @cached_property
    def _predicted(self) -> dict[str, Array]:
        return self._run("filter", "predicted", "states")

    @cached_property
    def _signal(self) -> dict[str, Array]:
        return self._run("filter", "predicted", "signal")

    @property
    def predicted_state(self) -> Array:
        """The state given the data before each step."""
        return self._predicted["predicted"]

    @property
    def predicted_cov(self) -> Array:
        """The covariance of `predicted_state`."""
        return self._checked(self._predicted["predicted_cov"])

    @property
    def innovation(self) -> Array:
        """The one-step errors v, in shape (n, p)."""
        return self._y - self._model.d - self._signal["predicted"]

    @property
    def innovation_cov(self) -> Array:
        """The covariance F of `innovation`."""
        return self._signal["predicted_cov"] + self._model.H


class Smoothed(_Estimates):
    """The smoother's results. What is unknown has a NaN mean and an infinite variance.

    Attributes
    ----------
    loglik : float
    n_diffuse : int
    state, state_cov : ndarray, shapes (n, m) and (n, m, m)
        Given all the data.
    """

    @cached_property
    def _noise(self) -> tuple[Array, Array]:
        out, seen = self._run("smooth", "smoothed", "signal"), ~np.isnan(self._y)
        gain, rest = noise_regression(
            np.broadcast_to(self._model.H, out["smoothed_cov"].shape), seen
        )
        errors = np.where(seen, self._y - self._model.d - out["smoothed"], 0)
        cov = np.where(seen[:, :, None] & seen[:, None, :], out["smoothed_cov"], 0)
        return (gain @ errors[..., None])[..., 0], gain @ cov @ gain.swapaxes(1, 2) + rest

    @cached_property
    def _shocks(self) -> dict[str, Array]:
        return self._run("smooth", "shock", "shocks")

    @property
    def obs_disturbance(self) -> Array:
        """The mean of the observation noise, in shape (n, p)."""
        return self._noise[0]

    @property
    def obs_disturbance_cov(self) -> Array:
        """Its covariance given the data."""
        return self._noise[1]

    @property
    def state_disturbance(self) -> Array:
        """The mean of the shocks that lead from each step to the next, in shape (n, r)."""
        return self._shocks["shock"]

    @property
    def state_disturbance_cov(self) -> Array:
        """Their covariance given the data."""
        return self._model.Q - self._shocks["shock_cov"]
