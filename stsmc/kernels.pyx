# cython: language_level=3, boundscheck=False, wraparound=False, auto_pickle=False
"""The C core from Python: arrays in and out, with shapes checked and the GIL released.

``stsmc.h`` defines the model, the terms that describe it and every output.
"""

import os
import threading
from collections import namedtuple

import numpy as np

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.exc cimport PyErr_CheckSignals
from cpython.mem cimport PyMem_Calloc, PyMem_Free
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset
from posix.time cimport CLOCK_MONOTONIC, clock_gettime, timespec

__all__ = [
    "MAX_DIMENSION",
    "FilterError",
    "Status",
    "System",
    "Term",
    "instruction_set",
    "instruction_sets",
    "memory_limit",
    "run",
    "set_instruction_set",
    "set_memory_limit",
    "stop_on",
    "triangularise",
]

MAX_DIMENSION = STSMC_MAX_DIMENSION

cdef tuple MATRICES = ("Z", "H", "T", "Q", "d", "c", "a1", "P1", "A", "W", "G")
cdef tuple ISAS = (None, "baseline", "avx2", "avx512")
cdef dict LAYOUTS = {None: STSMC_BEST_LAYOUT, "lanes": STSMC_LANES, "rows": STSMC_ROWS}
cdef dict METHODS = {"standard": 0, "sqrt": 1}
cdef tuple FILTERED = ("prediction", "predicted", "filtered", "final_state")
# For each task: its code, the outputs it can give, and those it gives by default.
cdef dict TASKS = {
    "loglik": (STSMC_LOGLIK, (), ()),
    "score": (STSMC_SCORE, ("score", "information"), ("score",)),
    "filter": (STSMC_FILTER, FILTERED, ("prediction", "filtered")),
    "smooth": (STSMC_SMOOTH, FILTERED + ("smoothed", "error", "shock"), ("smoothed",)),
    "derivatives": (
        STSMC_DERIVATIVES,
        ("score", "information", "prediction", "d_prediction"),
        ("score", "information"),
    ),
    "simulate": (STSMC_SIMULATE, ("prediction", "predicted"), ("prediction",)),
}
cdef object SUMMARY = np.dtype(
    [(name, "f8") for name in ("loglik", "squares", "cancellation")]
    + [(name, "i8") for name in ("regular", "resolved", "exact", "status", "time")]
)
cdef object BYTE = np.dtype(np.uint8)
cdef object empty = np.empty

cdef int chosen_isa = STSMC_BEST_ISA
cdef double byte_limit = 8 * 2.0**30
cdef object local = threading.local()


class Status:
    """The values of a summary's ``status``."""

    OK = STSMC_OK
    INFINITE_DATA = STSMC_INFINITE_DATA
    OUT_OF_RANGE = STSMC_OUT_OF_RANGE
    INDEFINITE = STSMC_INDEFINITE
    IMPOSSIBLE = STSMC_IMPOSSIBLE
    NO_DERIVATIVE = STSMC_NO_DERIVATIVE


class FilterError(ValueError):
    """The filter could not go on.

    Attributes
    ----------
    status : int
        One of the values in `Status`.
    time : int
        The failing step, counted from 0.
    """

    def __init__(self, status, time, method="standard"):
        super().__init__(status, time, method)
        self.status, self.time, self.method = status, time, method

    def __str__(self):
        text = f"{stsmc_message(self.status).decode()}, at step {self.time}"
        if self.status == STSMC_INDEFINITE and self.method == "standard":
            text += '; if rounding is the cause, method="sqrt" avoids it'
        return text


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
    """System(terms, *, states, series=1, diffuse=0, prompt=0, weights=0, watched=0, shocks=0)

    The matrices of a state space model, as sums of terms.

    Parameters
    ----------
    terms : iterable of Term
    states, series : int
    diffuse : int
        The columns of ``A``, which span the diffuse part of the initial state.
    prompt : int
        How many of the first of those are seen clearly, and may be resolved at once.
    weights : int
        How many weights each problem has.
    watched, shocks : int
        The rows of ``W`` and of ``G``.
    """

    cdef stsmc_system system
    cdef stsmc_term *table
    cdef list arrays
    cdef tuple terms

    def __cinit__(
        self, terms, *, states, series=1, diffuse=0, prompt=0, weights=0, watched=0, shocks=0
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
            series, states, diffuse, prompt, weights, watched, shocks,
        )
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


cdef struct Poll:
    double next_time
    void *raised


cdef double now() noexcept nogil:
    cdef timespec time
    clock_gettime(CLOCK_MONOTONIC, &time)
    return time.tv_sec + 1e-9 * time.tv_nsec


cdef check_stop():
    PyErr_CheckSignals()
    event = getattr(local, "event", None)
    if event is not None and event.is_set():
        raise KeyboardInterrupt


cdef int poll(void *context) noexcept nogil:
    # Taking the GIL may mean waiting for it, so do that only twenty times a second.
    cdef Poll *state = <Poll *> context
    if not state.next_time:
        state.next_time = now() + 0.05
    if now() < state.next_time:
        return 0
    state.next_time = now() + 0.05
    with gil:
        try:
            check_stop()
        except BaseException as error:
            (<list> state.raised).append(error)
            return 1
    return 0


def stop_on(event):
    """Make this thread's runs raise KeyboardInterrupt once a `threading.Event` is set.

    Only the main thread hears Ctrl-C; this passes it on to workers. None undoes it.
    """
    local.event = event


cdef void *memory_of(array) except? NULL:
    """The data of an array made here; a memoryview would cost more than a short run."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_WRITABLE)
    cdef void *memory = view.buf
    PyBuffer_Release(&view)
    return memory


cdef dict output_shapes(outputs, stsmc_system *s, int64_t problems, int64_t steps, bint full):
    k, p, m, w, g = s.weights, s.series, s.states, s.watched, s.shocks
    shapes = {}
    for name in outputs:
        if name == "score":
            shapes[name] = shapes["d_squares"] = (problems, k)
        elif name == "information":
            shapes[name] = (problems, k, k)
        elif name == "prediction":
            shapes[name] = shapes["variance"] = (steps, p)
        elif name == "d_prediction":
            shapes[name] = shapes["d_variance"] = (steps, p, k)
        elif name == "error":
            shapes[name] = shapes["error_variance"] = (steps, p)
        elif name == "final_state":
            shapes[name], shapes["final_cov"] = (problems, m), (problems, m, m)
        else:
            rows = g if name == "shock" else w
            shapes[name] = shapes[name + "_cov"] = (steps, rows)
            if full:
                shapes[name + "_cov"] = (steps, rows, rows)
    return shapes


cdef attach_outputs(stsmc_output *out, dict result, dict shapes):
    cdef double **slots = &out.score
    # The order of the pointers in stsmc_output.
    names = (
        "score", "d_squares", "information", "prediction", "variance", "d_prediction",
        "d_variance", "predicted", "predicted_cov", "filtered", "filtered_cov", "smoothed",
        "smoothed_cov", "error", "error_variance", "shock", "shock_cov", "final_state",
        "final_cov",
    )
    for name, shape in shapes.items():
        result[name] = empty(shape)
        slots[<int> names.index(name)] = <double *> memory_of(result[name])


cdef check_call(int status):
    if status != STSMC_OK:
        raise ValueError(stsmc_message(status).decode())


def run(
    str task not None,
    System system not None,
    const double[:, ::1] y not None,
    const double[:, ::1] weights=None,
    *,
    outputs=None,
    const double[:, ::1] x=None,
    start=None,
    length=None,
    const double[:, ::1] centre=None,
    int64_t origin=0,
    method="standard",
    layout=None,
    bint full_cov=False,
    bint check=True,
    bint dry=False,
):
    """Run the filter, and what else a task needs, on one problem or many.

    Parameters
    ----------
    task : {"loglik", "score", "filter", "smooth", "derivatives", "simulate"}
    system : System
    y : ndarray, shape (rows, series)
        NaN is a gap. To simulate, ``states + series`` standard normal draws a row.
    weights : ndarray, shape (problems, weights), optional
    outputs : sequence of str, optional
        Fields of ``stsmc_output``; a mean brings its covariance. The default suits the task.
    x : ndarray, shape (rows, columns), optional
        Values for the terms that have none of their own.
    start, length : array_like of int, shape (problems,), optional
        Each problem's rows of `y` and `x`; all of them by default.
    centre : ndarray, shape (problems, series), optional
        Subtracted from `y`.
    origin : int
        The step at which the terms' cycles are entered.
    method : {"standard", "sqrt"}
    layout : {"lanes", "rows"}, optional
        Vectorise across problems or within each. The default is the faster.
    full_cov : bool
        Give whole covariance matrices, and not their diagonals.
    check : bool
        Raise if a problem fails. Otherwise the failure is left in its summary.
    dry : bool
        Only check the arguments and the memory limit, and return no outputs.

    Returns
    -------
    dict of ndarray
        The outputs, and ``"summary"``, one ``stsmc_summary`` record a problem.

    Raises
    ------
    FilterError
        If a problem fails, except that "loglik" gives impossible data minus infinity.
    MemoryError
        Before allocating, if the run would pass `memory_limit`.
    """
    cdef stsmc_system *s = &system.system
    cdef stsmc_data data
    cdef stsmc_options options
    cdef stsmc_output out
    cdef const int64_t[::1] starts, lengths
    cdef size_t needed = 0
    cdef int64_t i, steps = 0
    cdef int code, status
    if task not in TASKS:
        raise ValueError(f"task must be one of {tuple(TASKS)}, not {task!r}")
    if method not in METHODS:
        raise ValueError(f'method must be "standard" or "sqrt", not {method!r}')
    if layout not in LAYOUTS:
        raise ValueError(f'layout must be "lanes" or "rows", not {layout!r}')
    code, possible, usual = TASKS[task]
    outputs = usual if outputs is None else tuple(outputs)
    for name in outputs:
        if name not in possible:
            raise ValueError(f"the task {task!r} gives {possible}, not {name!r}")

    memset(&data, 0, sizeof(data))
    data.size, data.rows, data.y, data.origin = sizeof(data), y.shape[0], &y[0, 0], origin
    width = s.series + (s.states if code == STSMC_SIMULATE else 0)
    if y.shape[1] != width:
        raise ValueError(f"y has {y.shape[1]} columns, and needs {width}")
    if x is not None:
        if x.shape[0] != y.shape[0]:
            raise ValueError(f"x has {x.shape[0]} rows, and y has {y.shape[0]}")
        data.x, data.columns = &x[0, 0], x.shape[1]
    if (0 if weights is None else weights.shape[1]) != s.weights:
        raise ValueError(f"weights needs {s.weights} columns")
    counts = set()
    if weights is not None:
        data.weights = &weights[0, 0]
        counts.add(weights.shape[0])
    if centre is not None:
        if centre.shape[1] != s.series:
            raise ValueError(f"centre needs {s.series} columns")
        data.centre = &centre[0, 0]
        counts.add(centre.shape[0])
    # Private copies, which no other thread can change once they are checked.
    if start is not None:
        starts = np.asarray(start).astype(np.int64, casting="same_kind")
        data.start = &starts[0]
        counts.add(starts.shape[0])
    if length is not None:
        lengths = np.asarray(length).astype(np.int64, casting="same_kind")
        data.length = &lengths[0]
        counts.add(lengths.shape[0])
    if len(counts) > 1 or 0 in counts:
        raise ValueError("weights, start, length and centre need one row for each problem")
    data.problems = counts.pop() if counts else 1

    raised = []
    cdef Poll state = Poll(0, <void *> raised)
    options = stsmc_options(
        sizeof(options), NULL, 0, METHODS[method], full_cov, chosen_isa, LAYOUTS[layout],
        poll, &state,
    )
    check_call(stsmc_workspace(code, s, &data, &options, &needed))
    for i in range(data.problems):
        steps += data.length[i] if data.length else (
            data.rows - (data.start[i] if data.start else 0)
        )
    shapes = output_shapes(outputs, s, data.problems, steps, full_cov)
    cdef double memory = needed, cells
    for shape in shapes.values():
        cells = 8
        for size in shape:
            cells *= size
        memory += cells
    if memory > byte_limit:
        raise MemoryError(
            f"this needs {memory / 2**30:.3g} GiB, and the limit is {byte_limit / 2**30:.3g}; "
            "stsmc.kernels.set_memory_limit raises it"
        )
    if dry:
        return {}

    summary, workspace = empty(data.problems, SUMMARY), empty(needed, BYTE)
    result = {"summary": summary}
    memset(&out, 0, sizeof(out))
    out.size, out.summary = sizeof(out), <stsmc_summary *> memory_of(summary)
    attach_outputs(&out, result, shapes)
    options.workspace, options.workspace_bytes = memory_of(workspace), needed
    check_stop()
    with nogil:
        status = stsmc_run(code, s, &data, &options, &out)
    if raised:
        raise raised[0]
    check_call(status)
    for i in range(data.problems if check else 0):
        status = out.summary[i].status
        if status != STSMC_OK and not (status == STSMC_IMPOSSIBLE and code == STSMC_LOGLIK):
            raise FilterError(status, out.summary[i].time, method)
    if code == STSMC_SIMULATE:
        result.pop("variance", None)
        result.pop("predicted_cov", None)
    return result


def triangularise(matrix):
    """Reduce a matrix to triangular form by Givens rotations of its rows.

    Parameters
    ----------
    matrix : array_like, shape (rows, cols)

    Returns
    -------
    ndarray, shape (rows, cols)
        Upper triangular ``U`` with ``U.T @ U == matrix.T @ matrix`` and no negative entry on
        its diagonal.
    """
    result = np.array(matrix, dtype=float, order="C")
    if result.ndim != 2 or not np.isfinite(result).all():
        raise ValueError("matrix must have two axes and finite entries")
    cdef double[:, ::1] view = result
    with nogil:
        stsmc_triangularise(view.shape[0], view.shape[1], &view[0, 0])
    return result


def instruction_sets():
    """Return the names of the instruction sets that this machine can run, slowest first."""
    return tuple([ISAS[isa] for isa in range(1, len(ISAS)) if stsmc_has_isa(isa)])


def instruction_set():
    """Return the name of the instruction set in use."""
    return ISAS[chosen_isa] or instruction_sets()[len(instruction_sets()) - 1]


def set_instruction_set(name):
    """Force one of `instruction_sets` for the whole process, or with None take the best.

    The environment variable ``STSMC_ISA`` does the same at import.
    """
    global chosen_isa
    if name is not None and name not in instruction_sets():
        raise ValueError(f"this machine can run {instruction_sets()}, not {name!r}")
    chosen_isa = ISAS.index(name)


def memory_limit():
    """Return the most bytes that one run may allocate; 8 GiB unless it was changed."""
    return int(byte_limit)


def set_memory_limit(double n_bytes):
    """Set the most bytes that one run may allocate, for the whole process."""
    global byte_limit
    if not 0 < n_bytes < 2.0**63:
        raise ValueError(f"the limit must be positive and finite, not {n_bytes}")
    byte_limit = n_bytes


set_instruction_set(os.environ.get("STSMC_ISA") or None)
