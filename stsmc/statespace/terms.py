"""Between dense matrices and the kernel's terms."""

from collections.abc import Sequence

import numpy as np

from .._types import Array
from ..kernels import Term

VECTORS = ("d", "c", "a1")
SYMMETRIC = ("H", "Q", "P1")


def as_term(name: str, matrix: Array, weight: int | None = None) -> Term:
    """Return a matrix, or a stack of them over time, as a term that leaves out its zeros."""
    if name in VECTORS:
        matrix = matrix[..., None]
    pattern = (matrix != 0).any(axis=0) if matrix.ndim == 3 else matrix != 0
    row, col = np.nonzero(np.tril(pattern) if name in SYMMETRIC else pattern)
    return Term(name, matrix[..., row, col], row, col, weight)


def as_matrix(
    terms: Sequence[Term], name: str, shape: tuple[int, int], weights: Array, x: Array, steps: Array
) -> Array:
    """Add up one matrix's sparse terms at some steps, given their rows of weights and of x."""
    result = np.zeros((len(steps), *shape))
    at = np.arange(len(steps))[:, None]
    for term in terms:
        if term.matrix != name:
            continue
        row, col, value = entries_of(term, x, steps)
        value = value * (1 if term.weight is None else weights[:, term.weight, None])
        np.add.at(result, (at, row, col), value)
        if name in SYMMETRIC:
            np.add.at(result, (at, col, row), value * (row != col))
    return result


def entries_of(term: Term, x: Array, steps: Array) -> tuple[Array, Array, Array]:
    """Return a sparse term's rows, columns and values at some steps, given their rows of x."""
    row, col = _cycled(term.row, steps), _cycled(term.col, steps)
    if term.value is None:
        return row, col, x[:, term.column : term.column + row.shape[1]]
    return row, col, _cycled(term.value, steps)


def _cycled(table: Array, steps: Array) -> Array:
    table = np.atleast_2d(table)
    return table[steps % len(table)]
