# The description of a state space model: terms, and the system that they add up to.

MAX_DIMENSION = STSMC_MAX_DIMENSION

cdef tuple MATRICES = ("Z", "H", "T", "Q", "d", "c", "a1", "P1", "A", "W", "G")


class Term(
    namedtuple(
        "Term", "matrix value row col weight column", defaults=(None, None, None, None, 0)
    )
):
    """One summand of a system matrix.

    Parameters
    ----------
    matrix : {"Z", "H", "T", "Q", "d", "c", "a1", "P1", "A", "W", "G"}
    value : array_like, optional
        Without `row`, the whole matrix. With it, a number or one value an entry. A further
        leading axis is a cycle of steps. None reads the entries from ``x`` in `run`.
    row, col : array_like of int, optional
        The entries' positions, with an optional leading axis of steps. In a symmetric matrix
        the entry (i, j) also sets (j, i).
    weight : int, optional
        The index of the weight that multiplies the term.
    column : int
        The first column of ``x`` that is read when `value` is None.
    """

    __slots__ = ()


cdef bint all_below(const int64_t[:, ::1] table, int64_t limit) noexcept:
    cdef Py_ssize_t i, j
    for i in range(table.shape[0]):
        for j in range(table.shape[1]):
            if not 0 <= table[i, j] < limit:
                return False
    return True


cdef indices(given, str name, tuple shape, int axis):
    array = np.asarray(given)
    if array.ndim > 2 or (array.ndim == 2 and not array.shape[0]):
        raise ValueError(f"the indices of a term of {name} have shape {array.shape}")
    if array.size and array.dtype.kind not in "iu":
        raise ValueError(f"the indices of a term of {name} must be whole numbers")
    array = np.array(array, dtype=np.int64, ndmin=2, order="C")
    if not all_below(array, shape[axis]):
        raise ValueError(f"a term has an entry outside {name}, whose shape is {shape}")
    return array.astype(np.int32)


cdef class System:
    """The matrices of a state space model, as sums of terms.

    Parameters
    ----------
    terms : iterable of Term
    states : int
    series : int, default 1
    diffuse : int
        The columns of ``A``, which span the diffuse part of the initial state.
    prompt : int
        How many of the first of those are seen clearly, and may be resolved at once.
    weights : int
        How many weights each problem has.
    watched, shocks : int
        The rows of ``W`` and of ``G``.
    differenced : Differenced, optional
        The same system in a form with which "loglik" and "score" take a step in O(m).
    """

    cdef stsmc_system system
    cdef stsmc_term *table
    cdef list arrays
    cdef tuple terms
    cdef readonly object differenced
    cdef DifferencedTables tables

    def __cinit__(
        self, terms, *, states, series=1, diffuse=0, prompt=0, weights=0, watched=0, shocks=0,
        differenced=None,
    ):
        sizes = dict(
            states=states, series=series, diffuse=diffuse, prompt=prompt, weights=weights,
            watched=watched, shocks=shocks,
        )
        for name, size in sizes.items():
            if not (name == "series") <= size <= STSMC_MAX_DIMENSION:
                raise ValueError(f"{name} is {size}, and the limit is {STSMC_MAX_DIMENSION}")
        if not prompt <= diffuse <= states:
            raise ValueError("prompt <= diffuse <= states does not hold")
        self.terms = tuple(terms)
        self.arrays = []
        self.table = <stsmc_term *> PyMem_Calloc(len(self.terms) + 1, sizeof(stsmc_term))
        if not self.table:
            raise MemoryError
        self.system = stsmc_system(
            sizeof(stsmc_system), sizeof(stsmc_term), self.table, len(self.terms),
            series, states, diffuse, prompt, weights, watched, shocks, NULL,
        )
        if differenced is not None:
            self.differenced, self.tables = differenced, DifferencedTables(differenced, weights)
            self.system.differenced = &self.tables.form
        for i, term in enumerate(self.terms):
            self.fill(&self.table[<Py_ssize_t> i], term)

    def __dealloc__(self):
        PyMem_Free(self.table)

    cdef tuple shape_of(self, str name):
        cdef stsmc_system *s = &self.system
        rows = {"Z": s.series, "H": s.series, "d": s.series, "W": s.watched, "G": s.shocks}
        cols = {"H": s.series, "A": s.diffuse, "d": 1, "c": 1, "a1": 1}
        return rows.get(name, s.states), cols.get(name, s.states)

    cdef fill(self, stsmc_term *out, term):
        cdef const int32_t[:, ::1] row, col
        cdef const double[:, ::1] values
        name = term.matrix
        if name not in MATRICES:
            raise ValueError(f"matrix must be one of {MATRICES}, not {name!r}")
        if term.weight is not None and not 0 <= term.weight < self.system.weights:
            raise ValueError(f"a term of {name} has weight {term.weight}, which does not exist")
        out.matrix = MATRICES.index(name)
        out.weight = 0 if term.weight is None else term.weight + 1
        out.column = term.column
        cdef object shape = self.shape_of(name), one_step
        if term.row is None:
            out.count = shape[0] * shape[1]
            one_step = shape[:1] if name in ("d", "c", "a1") else shape
        else:
            rows = indices(term.row, name, shape, 0)
            cols = indices(np.zeros_like(rows) if term.col is None else term.col, name, shape, 1)
            if rows.shape != cols.shape:
                rows, cols = (part.copy() for part in np.broadcast_arrays(rows, cols))
            row, col = rows, cols
            self.arrays += [rows, cols]
            out.index_steps, out.count = row.shape[0], row.shape[1]
            out.row, out.col = &row[0, 0], &col[0, 0]
            one_step = (out.count,)
        if term.value is None:
            return
        table = np.asarray(term.value, dtype=float)
        if table.ndim == 0 and term.row is not None:
            table = np.full(one_step, table)
        if table.shape == one_step:
            table = table[None]
        if table.shape[1:] != one_step or not len(table):
            raise ValueError(f"a term of {name} has shape {table.shape}; a step is {one_step}")
        table = np.ascontiguousarray(table).reshape(len(table), out.count)
        values = table
        self.arrays.append(table)
        out.value, out.value_steps = &values[0, 0], values.shape[0]
