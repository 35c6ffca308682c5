# The filter and the tasks that are built on it.

cdef dict LAYOUTS = {None: STSMC_BEST_LAYOUT, "lanes": STSMC_LANES, "rows": STSMC_ROWS}
cdef dict METHODS = {"standard": 0, "sqrt": 1}
cdef tuple FILTERED = ("prediction", "predicted", "filtered", "final_state")
# For each task: its code, the outputs it can give, and those it gives by default.
cdef dict TASKS = {
    "loglik": (STSMC_LOGLIK, ("differenced",), ()),
    "score": (STSMC_SCORE, ("score", "information", "differenced"), ("score",)),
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
        elif name != "differenced":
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
    bint general=False,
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
    general : bool
        Use the general filter even if the system has a differenced form. The output
        "differenced" tells for which problems that form was used.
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
        poll, &state, general,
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
    if "differenced" in outputs:
        result["differenced"] = empty(data.problems, bool)
        out.differenced = <unsigned char *> memory_of(result["differenced"])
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
