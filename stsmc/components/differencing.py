"""The differenced form of a structure, which lets the kernel take a step in O(m).

The states fall into three kinds. Those with unit roots are differenced away, and leave a moving
average. Stationary ones keep their transition. Those with no noise become regression coefficients.
What a component says of its unit roots is checked against its matrices.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import toeplitz

from .._types import Array
from ..kernels import Differenced, Regressor, Stationary, Term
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
    integrated = [block for block in blocks if block.n_diffuse and not block.deterministic]
    stationary = [block for block in blocks if not block.n_diffuse and not block.deterministic]
    regressors: list[Regressor] = []
    _require(all(block.unit_roots for block in integrated))
    difference = unit_root_polynomial(block.unit_roots for block in integrated)
    for block in (block for block in blocks if block.deterministic):
        # A whole seasonal is cheaper to difference, and a few harmonics are safer as regressors.
        wider = difference
        if block.unit_roots:
            wider = unit_root_polynomial(other.unit_roots for other in [*integrated, block])
        if block.unit_roots and np.abs(wider).max() < np.abs(difference).max() + 1e-6:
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

    @cached_property
    def T(self) -> Array:
        """The table of the transition."""
        return self.table("T")

    @cached_property
    def constant(self) -> bool:
        """Whether the transition is the identity."""
        return len(self.T) == 1 and np.array_equal(self.T[0], np.eye(self.count))

    @cached_property
    def angles(self) -> Array | None:
        """By which the transition turns each pair of diffuse states, if it does nothing else."""
        if len(self.T) > 1 or self.count % 2 or self.rotates or self.reads_design:
            return None
        T, pairs = self.T[0], np.arange(0, self.count, 2)
        angles = np.arctan2(T[pairs, pairs + 1], T[pairs, pairs])
        turn = np.diag(np.cos(angles).repeat(2))
        turn[pairs, pairs + 1], turn[pairs + 1, pairs] = np.sin(angles), -np.sin(angles)
        plain = np.array_equal(self.diffuse, np.eye(self.count)) and angles.all()
        first_of_each = (self.loadings(1)[0] == np.resize([1, 0], self.count)).all()
        return angles if plain and first_of_each and np.abs(T - turn).max() < 1e-15 else None

    @cached_property
    def deterministic(self) -> bool:
        """Whether the states are constants, or waves of constant amplitude."""
        return not (self.terms["Q"] or self.linked) and (self.constant or self.angles is not None)

    @cached_property
    def reads_design(self) -> bool:
        """Whether the observations' loadings on the states are in the design."""
        return any(term.value is None for term in self.terms["Z"])

    @cached_property
    def rotates(self) -> bool:
        """Whether Z or Q goes round a cycle."""
        terms = self.terms["Z"] + self.terms["Q"]
        return any(_steps(part) > 1 for t in terms for part in (t.value, t.row, t.col))

    @cached_property
    def unit_roots(self) -> Sequence[Fraction]:
        """The frequencies of the diffuse states; none unless the component is time-invariant."""
        # A block with a `turn` is the same at every step, in coordinates that go round with it.
        turns = self.placed.block.turn is not None and self.constant
        if not self.n_diffuse or self.reads_design or (self.rotates and not turns):
            return ()
        try:
            return self.placed.component.orders().unit_roots
        except ValueError:
            return ()

    def table(self, name: str) -> Array:
        """Return T, Q or P1 at step 0: its constant part, and then that of each weight."""
        terms = self.terms[name]
        table = np.zeros((1 + max(map(_slot, terms), default=0), self.count, self.count))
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
        if not self.constant and self.angles is not None:
            frequencies = self.angles / (2 * np.pi)
            return [
                Regressor(frequency=f, phase=phase) for f in frequencies for phase in (0, -0.25)
            ]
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
    shape = np.asarray(table).shape
    return 0 if table is None else shape[0] if len(shape) > 1 else 1


def _slot(term: Term) -> int:
    return 0 if term.weight is None else term.weight + 1


def unit_root_polynomial(frequencies: Iterable[Sequence[Fraction]]) -> Array:
    """Return the lag polynomial of least degree that has each component's unit roots."""
    roots: Counter[Fraction] = Counter()
    for own in frequencies:
        roots |= Counter(own)
    angles = [2 * np.pi * float(f) for f in roots.elements()]
    angles += [-2 * np.pi * float(f) for f in roots.elements() if f.denominator > 2]
    # Multiplying the factors out would lose digits, so transform their product around the circle,
    # at points that are shifted off the roots.
    size, shift = len(angles) + 1, np.exp(0.618j / (len(angles) + 1))
    circle = shift * np.exp(2j * np.pi * np.arange(size) / size)
    logs = np.log(1 - np.outer(circle, np.exp(1j * np.array(angles)))).sum(axis=1)
    if logs.real.max() > 600:
        return np.full(size, np.inf)
    result = (np.fft.fft(np.exp(logs)) / size / shift ** np.arange(size)).real
    whole = result.round() + 0.0
    # The roots of whole coefficients have orders of less than seven times the degree.
    coarse = all(f.denominator < 7 * size for f in roots)
    return whole if coarse and np.abs(result - whole).max() < 1e-9 else np.append(1, result[1:])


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
    starts, convolution = [np.zeros((d + 1, 0))], toeplitz(difference[:d], np.zeros(d))
    for block in blocks:
        start, shock = _responses(block, blocks, d)
        starts.append(start @ block.diffuse)
        noise, left = block.table("Q"), difference[::-1] @ start
        if block.constant:  # which may have a direction that nothing moves it along
            sources = np.hstack([block.diffuse, *noise, *block.table("P1")])
            left = left @ sources / np.abs(sources).max()
        _require(np.abs(left).max() <= 1e-9 * np.abs(start).max())
        for slot, cov in enumerate(noise):
            if len(shaken := cov.diagonal().nonzero()[0]):
                filters = convolution @ shock[:, shaken]
                table[slot, :d] += _autocovariance(filters, cov[shaken][:, shaken])
    # The first d observations fix the diffuse start, and add the Jacobian of that.
    sign, log_jacobian = np.linalg.slogdet(np.hstack(starts)[:d])
    _require(sign)
    return table, -float(log_jacobian)


def _responses(block: _States, blocks: Sequence[_States], d: int) -> tuple[Array, Array]:
    """Return those of steps 0 to d to the initial states, and of 1 to d to the first shocks."""
    _require(len(block.T) == 1)
    start = block.loadings(d + 1)
    for t in range(0 if block.constant else d):
        start[t + 1] = start[t] @ block.T[0]
    shock = start[1:] if block.constant else start[:-1]
    if role := block.placed.block.drives:
        driven = [other for other in blocks if other.placed.component.role == role]
        _require(driven and all(b.count == 1 and b.constant for b in (block, driven[0])))
        _require(not driven[0].rotates)
        growth = driven[0].loadings(d + 1) * np.arange(d + 1)[:, None]
        start, shock = start + growth, shock + growth[:-1]
    return start, shock


def _stationary_part(structure: "Structure", block: _States, difference: Array) -> Stationary:
    """Return a block that starts from its stationary distribution, as the differences see it."""
    _require(block.count <= _MOST_STATIONARY and not block.rotates)
    with np.errstate(all="ignore"):
        weights = np.append(1, structure.space.weights(structure.some_values(0.4)[None]))
    T, Q, P = block.T, block.table("Q"), block.table("P1")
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
