"""Ways to make forecasts add up. Each turns values for all the nodes into values for the leaves."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Literal, TypeAlias, get_args

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas
from scipy.sparse.linalg import splu

from ..._types import Array
from .nodes import Nodes

Method: TypeAlias = Literal[
    "bottom-up", "top-down", "identity", "structural", "variance", "per-leaf", "shrunk"
]
METHODS: tuple[Method, ...] = get_args(Method)

# Shares of a variance, which keep the equations regular.
_LEAST_OWN_SHARE, _LEAST_SHRINKAGE = 1e-10, 1e-4


class Projection:
    """The least-squares projection onto values that add up, for errors of covariance W.

    With C = [I, -A] for the summing matrix A, it is x - W C' (C W C')^-1 C x. W is a diagonal D
    plus U U', so C D C' is sparse, and Woodbury's identity takes care of the few columns of U.
    An aggregate that is not `usable` has no say, and a leaf of zero variance does not move.
    """

    def __init__(
        self, nodes: Nodes, usable: Array, diagonal: Array, factor: Array | None = None
    ) -> None:
        above, self._below = np.split(diagonal, [nodes.n_aggregates])
        beneath = nodes.summing @ self._below
        self._rows = np.flatnonzero(usable & (beneath > 0))
        self._summing = summing = nodes.summing[self._rows]
        own = np.maximum(above, _LEAST_OWN_SHARE * beneath)[self._rows]
        self._spreading = sparse.csr_array(summing.multiply(self._below).T)  # the leaves' D A'
        self._solve = _solver(summing @ self._spreading, own)
        self._factor = factor
        if factor is not None:
            self._incoherent = self._incoherence(factor)
            self._solved = self._solve(self._incoherent)
            self._inner = linalg.lu_factor(
                np.eye(factor.shape[1]) + self._incoherent.T @ self._solved
            )

    def _incoherence(self, values: Array) -> Array:
        return values[self._rows] - self._summing @ values[-len(self._below) :]

    def __call__(self, values: Array) -> Array:
        """Return the leaves of the projection of each column."""
        multipliers, leaves = self._solve(self._incoherence(values)), values[-len(self._below) :]
        if self._factor is not None:
            shared = linalg.lu_solve(self._inner, self._incoherent.T @ multipliers)
            multipliers -= self._solved @ shared
            leaves = leaves - self._factor[-len(leaves) :] @ shared
        change = self._spreading @ multipliers
        return np.add(change, leaves, out=change)


def _solver(matrix: sparse.sparray, diagonal: Array) -> Callable[[Array], Array]:
    """Factor the positive definite sum of a matrix and a diagonal, keeping it sparse."""
    if not len(diagonal):
        return np.copy
    whole = sparse.csc_matrix(matrix + sparse.diags(diagonal))
    return splu(whole, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).solve


def shrinkage(scaled: Array) -> float:
    """Return how far to shrink towards zero the correlations of rows that have unit length.

    This is Schaefer and Strimmer's rule: the correlations' sampling variances over their squares,
    each summed over pairs. Both sums come from matrices with a row and a column a step.
    """
    steps, squares = scaled.shape[1], scaled**2
    correlations = np.sum((scaled.T @ scaled) ** 2) - np.sum(squares.sum(axis=1) ** 2)
    products = np.sum(squares.sum(axis=0) ** 2) - np.einsum("ij,ij->", squares, squares)
    if steps < 2 or correlations <= 0:
        return 1.0
    noise = (steps * products - correlations) / (steps - 1)
    return float(np.clip(noise / correlations, _LEAST_SHRINKAGE, 1))


def row_lengths(values: Array) -> Array:
    """Return each row's length, in a column; one for a row of zeros."""
    length = np.sqrt(np.einsum("ij,ij->i", values, values))
    return np.where(length > 0, length, 1)[:, None]


def unit_rows(values: Array) -> Array:
    """Return rows of length one, with zeros for NaN; a row of zeros stays so."""
    values = np.where(np.isnan(values), 0, values)
    return np.divide(values, row_lengths(values), out=values)


class Reconciler:
    """Every method, for base forecasts of known quality.

    Parameters
    ----------
    nodes : Nodes
    usable : ndarray
        Which aggregates have forecasts.
    variance : ndarray
        Of each node's errors. A leaf that has none keeps its forecast under every method.
    residuals : ndarray
        Each node's standardised errors, with a column a step and zero for none.
    never_negative : ndarray
        The leaves that must stay so.
    """

    def __init__(
        self, nodes: Nodes, usable: Array, variance: Array, residuals: Array, never_negative: Array
    ) -> None:
        self.nodes, self.usable, self.variance = nodes, usable, variance
        self.residuals, self.never_negative = residuals, never_negative[:, None]
        self._movable: Array = np.append(np.ones(len(usable)), variance[len(usable) :] > 0)
        self._projections: dict[str, Projection] = {}

    def means(self, method: str, base: Array) -> Array:
        """Return the leaves' forecasts by one method."""
        return self.without_negatives(self._apply(method, base, base))

    def blend(self, weights: Mapping[str, float], base: Array) -> Array:
        """Return their weighted mean over several methods."""
        return np.sum([w * self.means(method, base) for method, w in weights.items()], axis=0)

    def errors(self, weights: Mapping[str, float], errors: Array, base: Array) -> Array:
        """Return what the same makes of errors in one column of base forecasts.

        The errors' columns must start at the steps of the residuals.
        """
        total = np.zeros((self.nodes.n_leaves, errors.shape[1]))
        for method, weight in weights.items():
            if method == "shrunk":  # On the errors that it was estimated from, it looks too good.
                found = np.hstack([other(errors[:, half]) for half, other in self._from_other_half])
            else:
                found = self._apply(method, errors, base)
            total = blas.daxpy(found.ravel(), total.ravel(), a=weight).reshape(total.shape)
        return total

    def without_negatives(self, leaves: Array) -> Array:
        """Raise to zero the leaves that must not be negative, at the expense of their siblings.

        Raising them alone would bias every total upwards.
        """
        if not (negative := (leaves < 0) & self.never_negative).any():
            return leaves
        raised = np.where(negative, 0, leaves)
        paying = self.never_negative & (self._movable[-len(leaves) :, None] > 0)
        for _, parent, summing in self.nodes.upwards:
            excess, means = summing @ (raised - leaves), summing @ (raised * paying)
            factor = np.maximum(1 - excess / np.where(means > 0, means, np.inf), 0)
            np.multiply(raised, factor[parent], out=raised, where=paying)
        return raised

    def _apply(self, method: str, values: Array, base: Array) -> Array:
        if method == "bottom-up":
            return values[self.nodes.n_aggregates :]
        if method == "top-down":
            return self._top_down(values, base)
        if method not in self._projections:
            self._projections[method] = self._projection(method)
        return self._projections[method](values)

    def _projection(self, method: str) -> Projection:
        if method == "shrunk":
            return self._shrunk(self.residuals)
        if method == "identity":
            diagonal = np.ones(len(self.nodes))
        elif method == "structural":
            diagonal = self.nodes.summed(np.ones(self.nodes.n_leaves))
        elif method == "variance":
            diagonal = self.variance
        else:  # Like the identity if the leaves are alike and independent, but fair to small ones.
            counts = self.nodes.summed(self._movable[self.nodes.n_aggregates :])
            diagonal = self.variance / np.maximum(counts, 1)
        return Projection(self.nodes, self.usable, diagonal * self._movable)

    def _shrunk(self, residuals: Array) -> Projection:
        scaled = residuals * ((self.variance > 0)[:, None] / row_lengths(residuals))
        share = shrinkage(scaled)
        diagonal = self.variance * np.where(scaled.any(axis=1), share, 1)
        scaled *= np.sqrt((1 - share) * self.variance)[:, None]
        return Projection(self.nodes, self.usable, diagonal, scaled if share < 1 else None)

    @cached_property
    def _from_other_half(self) -> list[tuple[slice, Projection]]:
        middle = self.residuals.shape[1] // 2
        early, late = slice(middle), slice(middle, None)
        pairs = (early, late), (late, early)
        return [(own, self._shrunk(self.residuals[:, other])) for own, other in pairs]

    def _top_down(self, values: Array, base: Array) -> Array:
        """Split by forecast proportions: scale the leaves to each level in turn, the total last."""
        count = self.nodes.n_aggregates
        leaves, forecasts = values[count:].copy(), base[count:].copy()
        # A leaf of either sign may be near zero, and yet be large.
        sd, movable = np.sqrt(self.variance[count:, None]), self._movable[count:, None]
        for rows, parent, summing in self.nodes.upwards:
            size = movable * np.where(self.never_negative, forecasts.clip(0), abs(forecasts) + sd)
            whole = summing @ size
            share = size / np.where((whole > 0) & self.usable[rows, None], whole, np.inf)[parent]
            for moved, target in (leaves, values), (forecasts, base):
                excess = (target[rows] - summing @ moved).take(parent, axis=0)
                moved += np.multiply(excess, share, out=excess)
        return leaves
