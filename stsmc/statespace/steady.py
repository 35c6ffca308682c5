"""The steady state of the Kalman filter."""

from typing import NamedTuple

import numpy as np

from .._types import Array


class SteadyState(NamedTuple):
    """The limit of the filter of a time-invariant model.

    Attributes
    ----------
    state_cov : ndarray
        P, the covariance of the predicted state.
    innovation_cov : ndarray
        F = Z P Z' + H.
    gain : ndarray
        K = T P Z' F^-1.
    """

    state_cov: Array
    innovation_cov: Array
    gain: Array


def _filter_at(P: Array, Z: Array, H: Array, T: Array) -> SteadyState:
    F = Z @ P @ Z.T + H
    return SteadyState(P, F, T @ P @ Z.T @ _inverse(F))


def _inverse(F: Array) -> Array:
    scale = np.sqrt(np.where(np.diag(F) > 0, np.diag(F), 1))
    return np.linalg.pinv(F / np.outer(scale, scale), 1e-13, True) / np.outer(scale, scale)


def _riccati(P: Array, Z: Array, H: Array, T: Array, Q: Array) -> Array:
    K = _filter_at(P, Z, H, T).gain
    return (T - K @ Z) @ P @ (T - K @ Z).T + K @ H @ K.T + Q


def _double(P: Array, Z: Array, H: Array, T: Array, Q: Array) -> Array:
    """Take 1, 2, 4, ... steps of the Riccati recursion at a time, until it stops moving.

    The distance X from the start P obeys a Riccati recursion of its own, whose observation
    noise is F and so can be inverted even if H cannot.
    """
    for _ in range(len(T) + 1):
        P = _riccati(P, Z, H, T, Q)
    _, F, K = _filter_at(P, Z, H, T)
    A, G, X = T - K @ Z, Z.T @ _inverse(F) @ Z, _riccati(P, Z, H, T, Q) - P
    best, least = X, np.inf
    for _ in range(60):
        size = np.sqrt(np.abs(np.diag(P)) + np.abs(np.diag(X)))
        if not np.isfinite(A).all() or np.linalg.cond(np.eye(len(T)) + X @ G) == np.inf:
            break
        W = np.linalg.inv(np.eye(len(T)) + X @ G)
        change = A @ W @ X @ A.T
        X, G, A = X + change, G + A.T @ G @ W @ A, A @ W @ A
        X, G = (X + X.T) / 2, (G + G.T) / 2
        moved = np.abs(change / np.outer(*2 * [np.where(size > 0, size, 1)])).max()
        # Where the filter is only marginally stable, rounding takes over before the limit.
        if moved < least or least > 1e-6:
            best, least = X, moved
        if moved < 1e-16 or (least < 1e-6 and moved > 2 * least):
            break
    if not least < 1e-6:
        raise ValueError("there is no steady state: an unstable state has noise but is never seen")
    return P + best


def steady_state(Z: Array, H: Array, T: Array, Q: Array) -> SteadyState:
    """Return the limit that the filter reaches from a vague start."""
    # Start with uncertainty wherever noise can reach; what it cannot reach is learnt exactly,
    # unless it is explosive.
    start = Q
    for _ in range(len(T)):
        start = T @ start @ T.T + Q
    with np.errstate(all="ignore"):
        found = _filter_at(_double(start, Z, H, T, Q), Z, H, T)
        if np.abs(np.linalg.eigvals(T - found.gain @ Z)).max() > 1 + 1e-4:
            vague = np.eye(len(T)) * max(np.abs(start).max(), np.abs(H).max())
            found = _filter_at(_double(start + vague, Z, H, T, Q), Z, H, T)
    return found
