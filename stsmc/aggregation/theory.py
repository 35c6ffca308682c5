"""The true error variances of three ways to forecast a total, at known parameters."""

import numpy as np
import pandas as pd
from scipy.linalg import block_diag, orth

from .._types import Array
from ..components.structure import Structure
from ..data.types import Params
from ..model import assembler_of
from ..multivariate.sutse import SUTSE
from ..statespace.steady import steady_state
from .method import METHODS
from .parts import Weights, read_weights


def _constant_form(structure: Structure, weights: Array) -> list[Array]:
    """Return Z, H, T and Q in coordinates that turn with the seasonals, where they are constant."""
    if structure.cycle > 1:
        raise ValueError("periodic variances have no single steady state")
    for placed in structure.placed:
        placed.component.orders()  # refuses what has no stationary form
    Z, H, T, Q = (structure.matrix(name, weights[None], np.zeros(1, int))[0] for name in "ZHTQ")
    turns = [
        np.eye(p.block.states) if p.block.turn is None else p.block.turn for p in structure.placed
    ]
    back = block_diag(*turns).T
    return [Z, H, back @ T, back @ Q @ back.T]


def _visible(Z: Array, T: Array) -> Array:
    """Return an orthonormal basis of the states that ever show in the observations."""
    basis = fresh = orth(Z.T)
    while fresh.size and basis.shape[1] < len(T):
        fresh = T.T @ fresh
        for _ in range(2):
            fresh = fresh - basis @ (basis.T @ fresh)
        vectors, sizes, _ = np.linalg.svd(fresh, full_matrices=False)
        basis = np.hstack([basis, fresh := vectors[:, sizes > 1e-9]])
    return basis


def _steady(Z: Array, H: Array, T: Array, Q: Array) -> tuple[Array, Array, Array]:
    """Return the innovation covariance, and the gain and basis of the visible states."""
    basis = _visible(Z, T)
    if not basis.size:
        return H, np.empty((0, len(H))), basis
    _, F, K = steady_state(Z @ basis, H, basis.T @ T @ basis, basis.T @ Q @ basis)
    return F, K, basis


def _separate_errors(Z: Array, H: Array, T: Array, Q: Array) -> Array:
    """Return the true covariance of the errors of filters that each see only their own series."""
    _, gains, bases = zip(*(_steady(Z[[i]], H[[i]][:, [i]], T, Q) for i in range(len(Z))))
    basis, K = np.hstack(bases), block_diag(*gains)
    closed = basis.T @ T @ basis - K @ Z @ basis
    # The sum of closed^j noise closed'^j, doubling the terms each time. A deterministic
    # state is a unit root with no noise, so the sum ends when it stops growing.
    P, last = basis.T @ Q @ basis + K @ H @ K.T, np.inf
    for _ in range(40):
        more = closed @ P @ closed.T
        share = np.max(
            np.diag(Z @ basis @ more @ basis.T @ Z.T)
            / np.diag(Z @ basis @ P @ basis.T @ Z.T + H).clip(1e-300)
        )
        if share < 1e-15 or last < min(share, 1e-8):
            break
        P, closed, last = P + more, closed @ closed, share
    return Z @ basis @ P @ basis.T @ Z.T + H


def aggregation_variances(
    model: SUTSE, params: Params, weights: Weights | None = None
) -> pd.DataFrame:
    """Compare the ways to forecast a total at known parameters, with no data.

    Each filter is the best one for what it sees, in its steady state: each part alone
    ("indirect"), all parts together ("multivariate"), or the total alone ("direct").

    Parameters
    ----------
    model : SUTSE
        With a model for each column, or with ``columns=``.
    params : mapping
    weights : mapping or sequence, optional
        Of the parts in the total; all 1 by default.

    Returns
    -------
    DataFrame
        For each method, the true ``variance`` of its one-step error, and the variance that it
        has ``claimed``. They differ for the indirect method, which ignores correlation.
    """
    if not isinstance(model, SUTSE):
        raise TypeError("aggregation_variances takes a SUTSE model of the parts")
    structure = assembler_of(model).structure()
    w = read_weights(weights, structure.names or ())
    Z, H, T, Q = _constant_form(
        structure, structure.space.weights(structure.read_parameters(params)[None])[0]
    )
    # In units in which the series' contributions to the total have like sizes.
    sizes = np.sqrt(np.diag(H + Z @ (Q + T @ Q @ T.T) @ Z.T))
    sizes = np.where(sizes > 0, sizes, 1)
    by_state = np.concatenate([np.full(p.block.states, sizes[p.series]) for p in structure.placed])
    H, Q, w = H / np.outer(sizes, sizes), Q / np.outer(by_state, by_state), w * sizes
    separate, joint = _separate_errors(Z, H, T, Q), w @ _steady(Z, H, T, Q)[0] @ w
    direct = _steady(w[None] @ Z, np.atleast_2d(w @ H @ w), T, Q)[0].item()
    table = {
        "variance": [w @ separate @ w, joint, direct],
        "claimed": [w**2 @ np.diag(separate), joint, direct],
    }
    return pd.DataFrame(table, pd.Index(METHODS, name="method"))
