"""The differenced form of a structure, which lets the kernel take a step in O(m).

The states fall into three kinds. Those with unit roots are differenced away, and leave a moving
average. Stationary ones keep their transition. Constant ones become regression coefficients.
"""

from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import TYPE_CHECKING

import numpy as np

from .._types import Array
from ..kernels import MAX_DIMENSION, Differenced, Regressor, Stationary, Term
from .variance import Periodic

if TYPE_CHECKING:
    from .structure import Placed, Structure

# Unit roots that crowd together, as a few harmonics of a long period do, give a polynomial with
# large coefficients. Differencing by it would lose so many digits that the kernel would refuse.
_LARGEST_COEFFICIENT = 50
_MOST_STATIONARY = 32  # states; their tables grow with the fourth power of this


class _NoFormError(Exception):
    """The structure changes with time, or is of a shape that the form cannot hold."""


def differenced_form(structure: "Structure") -> Differenced | None:
    """Return the form of a time-invariant model of one series, and None for any other."""
    try:
        return _form(structure)
    except _NoFormError:
        return None


def _require(condition: object) -> None:
    if not condition:
        raise _NoFormError


def _form(structure: "Structure") -> Differenced:
    _require(structure.series == 1)
    variances = [v for placed in structure.placed for v in placed.component.variances]
    _require(not any(isinstance(variance, Periodic) for variance in variances))
    for term in structure.terms:
        _require(term.matrix in ("Z", "H", "T", "Q", "P1"))
        _require(term.weight is None if term.matrix == "Z" else _steps(term.value) == 1)
    blocks = [_States(structure, placed) for placed in structure.placed if placed.block.states]
    moving = [block for block in blocks if not block.constant]
    integrated = [block for block in moving if block.n_diffuse]
    stationary = [block for block in moving if not block.n_diffuse]
    regressors: list[Regressor] = []
    difference = _polynomial(integrated)
    for block in (block for block in blocks if block.constant):
        # A whole seasonal is cheaper to difference, and a few harmonics are safer as regressors.
        wider = _polynomial([*integrated, block]) if block.has_unit_roots else None
        if wider is not None and np.abs(wider).max() < np.abs(difference).max() + 1e-6:
            integrated, difference = [*integrated, block], wider
        else:
            regressors += block.regressors()
    _require(np.abs(difference).max() < _LARGEST_COEFFICIENT)
    autocovariance, constant = _moving_average(structure, integrated, difference)
    parts = tuple(_stationary_part(structure, block, difference) for block in stationary)
    return Differenced(difference, autocovariance, constant, tuple(regressors), parts)


class _States:
    """The states of one component, and their terms in the component's own numbering."""

    def __init__(self, structure: "Structure", placed: "Placed") -> None:
        self.placed, self.count = placed, placed.block.states
        diffuse = placed.block.diffuse
        self.diffuse = np.zeros((self.count, 0)) if diffuse is None else diffuse
        self.n_diffuse = self.diffuse.shape[1]
        self.terms: dict[str, list[Term]] = {"Z": [], "T": [], "Q": [], "P1": []}
        self.linked = False  # to another component, as a level is to its slope
        for term in structure.terms:
            if term.matrix == "H" or not np.size(term.col):
                continue
            row, col = np.asarray(term.row) - placed.state, np.asarray(term.col) - placed.state
            reads, writes = (0 <= index.flat[0] < self.count for index in (col, row))
            if reads and (writes or term.matrix == "Z"):
                row = 0 * col if term.matrix == "Z" else row
                self.terms[term.matrix].append(term._replace(row=row, col=col))
            elif term.matrix == "T":
                self.linked |= reads or writes

    @property
    def constant(self) -> bool:
        """Whether the states never change."""
        moves = self.terms["Q"] or self.linked or any(t.weight is not None for t in self.terms["T"])
        return not moves and np.array_equal(self.table("T")[0], np.eye(self.count))

    @property
    def reads_design(self) -> bool:
        """Whether the observations' loadings on the states are in the design."""
        return any(term.value is None for term in self.terms["Z"])

    @property
    def has_unit_roots(self) -> bool:
        """Whether the component states a polynomial that takes its diffuse start away."""
        try:
            return bool(self.n_diffuse and not self.reads_design and self.unit_roots)
        except _NoFormError:
            return False

    @property
    def unit_roots(self) -> Sequence[Fraction]:
        """Their frequencies. A component that states its orders is time-invariant."""
        try:
            return self.placed.component.orders().unit_roots
        except ValueError:
            raise _NoFormError from None

    def table(self, name: str) -> Array:
        """Return T, Q or P1 at step 0: its constant part, and then that of each weight."""
        terms = self.terms[name]
        rows = 1 + max((t.weight + 1 for t in terms if t.weight is not None), default=0)
        table = np.zeros((rows, self.count, self.count))
        for term in terms:
            row, col, value = (np.atleast_2d(part)[0] for part in (term.row, term.col, term.value))
            np.add.at(table[_slot(term)], (row, col), value)
            if name != "T":
                np.add.at(table[_slot(term)], (col, row), value * (row != col))
        return table

    def loadings(self, steps: int) -> Array:
        """Return Z at the first steps."""
        _require(not self.reads_design)
        at, result = np.arange(steps), np.zeros((steps, self.count))
        for term in self.terms["Z"]:
            col, value = np.atleast_2d(term.col), np.atleast_2d(term.value)
            np.add.at(result, (at[:, None], col[at % len(col)]), value[at % len(value)])
        return result

    def regressors(self) -> list[Regressor]:
        """Return what each diffuse direction, and each state with a prior, multiplies."""
        priors: dict[int, tuple[float, int | None]] = {}
        for term in self.terms["P1"]:
            values = np.broadcast_to(np.atleast_2d(term.value)[0], np.size(term.row))
            for i, j, value in zip(term.row.flat, term.col.flat, values):
                _require(i == j and i not in priors)
                priors[i] = (value, term.weight)
        if self.reads_design:
            columns = self._design_columns()
            free, directions = np.nonzero(self.diffuse)
            _require(len(set(free)) == len(set(directions)) == len(free) == self.n_diffuse)
            _require((self.diffuse[free, directions] == 1).all())
            diffuse = [Regressor(column=columns[i]) for i in free.tolist()]
            return diffuse + [Regressor(None, columns[i], *prior) for i, prior in priors.items()]
        cycles = [_steps(part) for term in self.terms["Z"] for part in (term.col, term.value)]
        table = self.loadings(np.lcm.reduce([1, *cycles]))
        diffuse = [Regressor(values) for values in (table @ self.diffuse).T]
        return diffuse + [Regressor(table[:, i], 0, *prior) for i, prior in priors.items()]

    def _design_columns(self) -> dict[int, int]:
        """Return the column of the design that each state multiplies."""
        terms = self.terms["Z"]
        _require(all(term.value is None and _steps(term.col) == 1 for term in terms))
        pairs = [(i, term.column + e) for term in terms for e, i in enumerate(term.col.flat)]
        _require(sorted(i for i, _ in pairs) == list(range(self.count)))
        return dict(pairs)


def _steps(table: object) -> int:
    """Return the length of a term's cycle of values or indices; 0 if it reads the design."""
    return 0 if table is None else len(np.atleast_2d(np.asarray(table)))


def _slot(term: Term) -> int:
    return 0 if term.weight is None else term.weight + 1


def _polynomial(blocks: Sequence[_States]) -> Array:
    """Return the polynomial of least degree that has the unit roots of every block."""
    roots: Counter[Fraction] = Counter()
    for block in blocks:
        roots |= Counter(block.unit_roots)
    angles = [2 * np.pi * float(f) for f in roots.elements()]
    angles += [-2 * np.pi * float(f) for f in roots.elements() if f.denominator > 2]
    # Multiplying the factors out would lose digits, so transform their product around the circle.
    size, turn = len(angles) + 1, np.exp(0.618j / (len(angles) + 1))
    circle = turn * np.exp(2j * np.pi * np.arange(size) / size)
    logs = np.log(1 - np.outer(circle, np.exp(1j * np.array(angles)))).sum(axis=1)
    _require(logs.real.max() < 100)
    result = (np.fft.fft(np.exp(logs)) / size / turn ** np.arange(size)).real
    coarse = all(f.denominator <= MAX_DIMENSION for f in roots)
    whole = coarse and np.abs(result - result.round()).max() < 1e-9
    return result.round() + 0.0 if whole else result / result[0]


def _autocovariance(filters: Array, cov: Array) -> Array:
    """Return that of sum_i filters_i' e_{t-i}, where e is white noise with a covariance."""
    products, lags = filters @ cov @ filters.T, np.arange(len(filters))
    sums = np.bincount(np.abs(lags[:, None] - lags).ravel(), products.ravel())
    return np.where(lags, sums / 2, sums)


def _moving_average(
    structure: "Structure", blocks: Sequence[_States], difference: Array
) -> tuple[Array, float]:
    """Return the table of autocovariances, and the constant of the likelihood."""
    d = len(difference) - 1
    table = np.zeros((structure.space.n_weights + 1, d + 1))
    for term in (term for term in structure.terms if term.matrix == "H"):
        noise = np.broadcast_to(term.value, (1, np.size(term.row))).sum()
        table[_slot(term)] += noise * np.correlate(difference, difference, "full")[d:]
    _require(sum(block.n_diffuse for block in blocks) == d)
    starts = [np.zeros((d + 1, 0))]
    for block in blocks:
        start, shock = _responses(block, blocks, d)
        starts.append(start := start @ block.diffuse)
        _require(np.abs(difference[::-1] @ start).max() <= 1e-9 * np.abs(start).max())
        filters = np.zeros(shock.shape)
        for lag in np.flatnonzero(difference[:d]):
            filters[lag:] += difference[lag] * shock[: d - lag]
        for slot, cov in enumerate(block.table("Q")):
            if len(shaken := np.flatnonzero(cov.diagonal())):
                table[slot, :d] += _autocovariance(filters[:, shaken], cov[np.ix_(shaken, shaken)])
    # The first d observations fix the diffuse start, and add the Jacobian of that.
    sign, log_jacobian = np.linalg.slogdet(np.hstack(starts)[:d])
    _require(sign)
    return table, -float(log_jacobian)


def _responses(block: _States, blocks: Sequence[_States], d: int) -> tuple[Array, Array]:
    """Return those of steps 0 to d to the initial states, and of 1 to d to the first shocks."""
    transition, Z = block.table("T"), block.loadings(d + 1)
    _require(len(transition) == 1)
    start, shock, T = Z.copy(), Z[1:].copy(), transition[0]
    if not np.array_equal(T, power := np.eye(block.count)):
        for t in range(d):
            shock[t] = Z[t + 1] @ power
            start[t + 1] = Z[t + 1] @ (power := power @ T)
    if role := block.placed.block.drives:
        driven = [other for other in blocks if other.placed.component.role == role]
        _require(driven and driven[0].count == 1 and block.count == 1 and T[0, 0] == 1)
        _require(driven[0].table("T").tolist() == [[[1]]])
        growth = driven[0].loadings(d + 1) * np.arange(d + 1)[:, None]
        start, shock = start + growth, shock + growth[:-1]
    return start, shock


def _stationary_part(structure: "Structure", block: _States, difference: Array) -> Stationary:
    """Return a block that starts from its stationary distribution, as the differences see it."""
    _require(block.count <= _MOST_STATIONARY and block.unit_roots is not None)
    _require(all(_steps(t.value) == _steps(t.col) == 1 for t in block.terms["Z"]))
    with np.errstate(all="ignore"):
        weights = np.append(1, structure.space.weights(structure.some_values(0.4)[None]))
    T, Q, P = (block.table(name) for name in ("T", "Q", "P1"))
    _require(_is_stationary(*(np.tensordot(weights[: len(X)], X, 1) for X in (T, Q, P))))
    _require(not np.triu(T, 2).any())
    z = block.loadings(1)[0]
    if role := block.placed.block.drives:
        # The level adds the state up, which cancels one difference.
        _require(role == "level" and len(difference) > 1 and not z.any())
        z, difference = np.eye(block.count)[0], np.append(np.cumsum(difference)[:-1], 0)
    transition, covariance = np.zeros((len(weights), *T[0].shape)), np.zeros((len(weights), len(z)))
    transition[: len(T)], covariance[: len(P)] = T, P @ z
    return Stationary(transition, covariance, z, difference)


def _is_stationary(T: Array, Q: Array, P: Array) -> bool:
    """Whether P is the stationary covariance; a component may mark it NaN where there is none."""
    return not np.abs(T @ P @ T.T + Q - P).max() > 1e-9 * np.abs(P).max()
