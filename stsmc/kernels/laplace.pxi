# Observations that are not Gaussian: their densities, and the Laplace approximation.

# In the order of stsmc_family, with the number of dispersions of each.
cdef dict FAMILIES = {"poisson": 0, "negative_binomial": 1, "binomial": 0, "gamma": 1, "student": 2}


cdef int family_code(str family, Py_ssize_t dispersions) except -1:
    if family not in FAMILIES:
        raise ValueError(f"family must be one of {tuple(FAMILIES)}, not {family!r}")
    if dispersions != FAMILIES[family]:
        raise ValueError(f"{family!r} has {FAMILIES[family]} dispersions, not {dispersions}")
    return list(FAMILIES).index(family)


cdef stsmc_density describe_density(str family, dispersions, column) except *:
    cdef stsmc_density density
    memset(&density, 0, sizeof(density))
    density.size, density.family = sizeof(density), family_code(family, len(dispersions))
    for i, (value, weight) in enumerate(dispersions):
        if weight is not None and weight < 0:
            raise ValueError(f"a dispersion has weight {weight}, which does not exist")
        density.value[<int> i], density.weight[<int> i] = value, 0 if weight is None else weight + 1
    if column is not None and column < 0:
        raise ValueError(f"x has no column {column}")
    density.column = 0 if column is None else column + 1
    return density


def laplace(
    str family not None,
    System system not None,
    const double[:, ::1] y not None,
    const double[:, ::1] weights=None,
    *,
    dispersions=(),
    column=None,
    outputs=("mode",),
    const double[::1] guess=None,
    const double[:, ::1] x=None,
    start=None,
    length=None,
    const double[:, ::1] centre=None,
    int64_t origin=0,
    method="standard",
    layout=None,
    bint check=True,
):
    """Find the mode of the signal, and the Laplace approximation to the log-likelihood there.

    Parameters
    ----------
    family : {"poisson", "negative_binomial", "binomial", "gamma", "student"}
    system : System
        Of one series. Its H is ignored.
    y, weights
        As for `run`.
    dispersions : sequence of pair
        For each of the family's (see ``stsmc_family``): a value, and the index of the weight
        that multiplies it or None.
    column : int, optional
        Of `x`, with the exposures or the trials.
    outputs : sequence of {"score", "information", "mode", "variance"}
        The last two have an entry for each row of `y`, which is NaN at a gap.
    guess : ndarray, shape (rows,), optional
        A signal to start from, such as an earlier mode.
    x, start, length, centre, origin, method, layout, check
        As for `run`.

    Returns
    -------
    dict of ndarray
        The outputs, and ``"summary"``.
    """
    cdef stsmc_density density = describe_density(family, dispersions, column)
    cdef stsmc_data data
    cdef stsmc_laplace_output out
    cdef const int64_t[::1] starts, lengths
    cdef size_t needed = 0
    cdef int status
    rows, k = y.shape[0], system.system.weights
    if method not in METHODS or layout not in LAYOUTS:
        raise ValueError('method must be "standard" or "sqrt", and layout "lanes" or "rows"')
    if y.shape[1] != 1 or (centre is not None and centre.shape[1] != 1):
        raise ValueError("y and centre need one column")
    if (x is not None and x.shape[0] != rows) or (guess is not None and guess.shape[0] != rows):
        raise ValueError(f"x and guess need the {rows} rows of y")
    if (0 if weights is None else weights.shape[1]) != k:
        raise ValueError(f"weights needs {k} columns")
    counts = {len(each) for each in (weights, centre, start, length) if each is not None} or {1}
    if len(counts) > 1 or 0 in counts:
        raise ValueError("weights, start, length and centre need one row for each problem")

    memset(&data, 0, sizeof(data))
    data.size, data.rows, data.y, data.origin = sizeof(data), rows, &y[0, 0], origin
    data.problems = problems = counts.pop()
    if weights is not None:
        data.weights = &weights[0, 0]
    if centre is not None:
        data.centre = &centre[0, 0]
    if guess is not None:
        density.guess = &guess[0]
    if x is not None:
        data.x, data.columns = &x[0, 0], x.shape[1]
    if start is not None:
        starts = np.asarray(start).astype(np.int64, casting="same_kind")
        data.start = &starts[0]
    if length is not None:
        lengths = np.asarray(length).astype(np.int64, casting="same_kind")
        data.length = &lengths[0]

    raised = []
    cdef Poll state = Poll(0, <void *> raised)
    cdef stsmc_options options = stsmc_options(
        sizeof(stsmc_options), NULL, 0, METHODS[method], 0, chosen_isa, LAYOUTS[layout],
        poll, &state, 0,
    )
    check_call(stsmc_laplace_workspace(&system.system, &density, &data, &options, &needed))
    if needed + 8.0 * (2 * rows + problems * k * (k + 1)) > byte_limit:
        raise MemoryError(
            f"this needs {needed / 2**30:.3g} GiB or more, and the limit is "
            f"{byte_limit / 2**30:.3g}; stsmc.kernels.set_memory_limit raises it"
        )
    summary, workspace = empty(problems, SUMMARY), empty(needed, BYTE)
    options.workspace, options.workspace_bytes = memory_of(workspace), needed
    memset(&out, 0, sizeof(out))
    out.size, out.summary = sizeof(out), <stsmc_summary *> memory_of(summary)
    # In the order of the pointers in stsmc_laplace_output.
    shapes = dict(score=(problems, k), information=(problems, k, k), mode=rows, variance=rows)
    result = {"summary": summary}
    for name in outputs:
        if name not in shapes:
            raise ValueError(f"the outputs are {tuple(shapes)}, not {name!r}")
        result[name] = np.full(shapes[name], np.nan)
        (&out.score)[<int> list(shapes).index(name)] = <double *> memory_of(result[name])
    check_stop()
    with nogil:
        status = stsmc_laplace(&system.system, &density, &data, &options, &out)
    if raised:
        raise raised[0]
    check_call(status)
    for i in np.flatnonzero(summary["status"]) if check else ():
        raise FilterError(summary["status"][i], summary["time"][i], method)
    return result


def log_density(
    str family not None,
    const double[::1] y not None,
    const double[:, ::1] signal not None,
    const double[::1] size not None,
    const double[:, ::1] dispersions not None,
    bint derivatives=False,
):
    """Return the log density of each observation at a row of signals; NaN if it is impossible.

    Parameters
    ----------
    family : str
        As for `laplace`.
    y, size : ndarray, shape (n,)
        The observations, and their exposures or trials.
    signal : ndarray, shape (n, points)
    dispersions : ndarray, shape (n, the family's)
    derivatives : bool
        Return instead the first three derivatives in the signal, along a last axis.
    """
    cdef int code = family_code(family, dispersions.shape[1])
    cdef Py_ssize_t i, n = y.shape[0], points = signal.shape[1]
    if not signal.shape[0] == size.shape[0] == dispersions.shape[0] == n:
        raise ValueError(f"signal, size and dispersions need the {n} rows of y")
    result = empty([n, points] + [3] * derivatives)
    cdef double *out = <double *> memory_of(result)
    with nogil:
        for i in range(n):
            stsmc_log_density(
                code, &dispersions[i, 0], y[i], size[i], points, &signal[i, 0],
                NULL if derivatives else out + i * points,
                out + 3 * i * points if derivatives else NULL,
            )
    return result
