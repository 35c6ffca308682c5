# The algebra of a search for maxima. What to start from and when to stop is left to the caller.

cdef object INDEX = np.dtype(np.int64)


cdef check_points(
    Py_ssize_t count,
    Py_ssize_t size,
    const double[:, ::1] x,
    const double[:, ::1] score,
    const double[:, :, ::1] information,
):
    if not (
        x.shape[0] == score.shape[0] == information.shape[0] == count
        and x.shape[1] == score.shape[1] == information.shape[1] == information.shape[2] == size
    ):
        raise ValueError(f"x, score and information must describe {count} points of size {size}")


cdef double *doubles_of(array) except? NULL:
    return <double *> memory_of(array)


cdef class NewtonSearch:
    """NewtonSearch(starts, lower, upper, reach)

    Bounded Newton steps towards the maxima of many problems, each from several starts.

    Evaluate the objective at some rows of `trial`, hand the results to `step`, and repeat for the
    starts that should go on. The starts are numbered through, problem after problem.

    Parameters
    ----------
    starts : ndarray, shape (problems, starts, parameters)
    lower, upper : ndarray, shape (parameters,)
    reach : ndarray, shape (parameters,)
        The most that each parameter may move in one step.

    Attributes
    ----------
    x, value : ndarray
        Each start's best point so far, and the objective there.
    target, trial : ndarray
        Where its Newton step ends, and the point on the way to evaluate next.
    progress : ndarray, shape (4, problems * starts)
        The promise, stride, deficit and distance of ``stsmc_search``.
    """

    cdef stsmc_search search
    cdef readonly object x, value, target, trial, progress
    cdef object box, derivatives

    def __cinit__(self, const double[:, :, :] starts not None, lower, upper, reach):
        cdef int64_t count = starts.shape[0] * starts.shape[1], k = starts.shape[2], i, j
        self.box = np.array([lower, upper, reach], dtype=float)
        if self.box.shape != (3, k) or not k:
            raise ValueError("lower, upper and reach need an entry for each parameter")
        # The attributes are views, which cannot be resized.
        points, figures = empty((3, count, k)), empty((5, count))
        self.x, self.target, self.trial = points[0], points[1], points[2]
        self.value, self.progress = figures[0], figures[1:]
        self.derivatives = empty(count * k * (k + 1))

        cdef stsmc_search *s = &self.search
        s.size, s.problems, s.starts = sizeof(stsmc_search), starts.shape[0], starts.shape[1]
        s.parameters, s.lower = k, doubles_of(self.box)
        s.upper, s.reach = s.lower + k, s.lower + 2 * k
        s.best.x = doubles_of(points)
        s.target, s.trial = s.best.x + count * k, s.best.x + 2 * count * k
        s.best.value = doubles_of(figures)
        s.promise, s.stride = s.best.value + count, s.best.value + 2 * count
        s.deficit, s.distance = s.best.value + 3 * count, s.best.value + 4 * count
        s.best.score = doubles_of(self.derivatives)
        s.best.information = s.best.score + count * k
        with nogil:
            for i in range(count):
                s.best.value[i], s.stride[i] = -INFINITY, 0
                s.promise[i] = s.deficit[i] = s.distance[i] = INFINITY
                for j in range(k):
                    s.best.x[i * k + j] = starts[i // s.starts, i % s.starts, j]
                    s.target[i * k + j] = s.trial[i * k + j] = s.best.x[i * k + j]

    def step(
        self,
        const int64_t[::1] which not None,
        const double[:, ::1] x not None,
        const double[::1] value not None,
        const double[:, ::1] score not None,
        const double[:, :, ::1] information not None,
        double secant_below=0,
        bint accumulate=False,
    ):
        """Take the objective at the trials of some starts, and plan their next steps.

        Parameters
        ----------
        which : ndarray of int64
            The starts, in increasing order.
        x, value, score, information : ndarray
            A row for each of them. A point at which any of these is not finite is infeasible.
        secant_below : float
            A step that promised less than this corrects the information by a BFGS update.
        accumulate : bool
            Apply that update to the last corrected information, and not to the new one.
        """
        cdef stsmc_search search = self.search
        cdef int64_t count = which.shape[0]
        cdef int status
        check_points(count, search.parameters, x, score, information)
        if value.shape[0] != count:
            raise ValueError(f"value must have {count} entries")
        cdef stsmc_points trials = stsmc_points(
            <double *> &x[0, 0],
            <double *> &value[0],
            <double *> &score[0, 0],
            <double *> &information[0, 0, 0],
        )
        # Private, so that no other thread can change the indices or share the workspace.
        scratch = empty(count + search.parameters * (search.parameters + 7), INDEX)
        cdef int64_t *indices = <int64_t *> memory_of(scratch)
        memcpy(indices, &which[0], count * sizeof(int64_t))
        search.workspace = indices + count
        search.secant_below, search.accumulate = secant_below, accumulate
        with nogil:
            status = stsmc_newton_step(&search, count, indices, &trials)
        if status != STSMC_OK:
            raise ValueError("which must list starts that exist, in increasing order")


def concentrate(
    summary,
    const double[::1] power,
    double[:, ::1] x=None,
    double[:, ::1] score=None,
    const double[:, ::1] d_squares=None,
    double[:, :, ::1] information=None,
):
    """Return log-likelihoods at the best common factor of their variances.

    Parameters
    ----------
    summary : ndarray
        From `run`.
    power : ndarray or None
        The power of that factor by which each parameter grows. None keeps the factor at 1.
    x, score, d_squares, information : ndarray, optional
        The points, with the derivatives in them. All but `d_squares` are rescaled in place.
        If every power is 1, the average information is corrected towards the expected one.

    Returns
    -------
    ndarray
        Minus infinity where a run failed, or predicted a cell without error.
    """
    if not isinstance(summary, np.ndarray) or summary.dtype != SUMMARY or summary.ndim != 1:
        raise ValueError("summary must be the records that run returns")
    summary = np.ascontiguousarray(summary)
    cdef int64_t count = len(summary), k = 0
    value = empty(count)
    cdef stsmc_points points = stsmc_points(NULL, doubles_of(value), NULL, NULL)
    cdef const stsmc_summary *records = <stsmc_summary *> memory_of(summary)
    cdef const double *powers = NULL
    cdef const double *changes = NULL
    if power is not None:
        powers = &power[0]
    if x is not None:
        if score is None or d_squares is None or information is None:
            raise ValueError("x needs score, d_squares and information")
        k = x.shape[1] if power is None else power.shape[0]
        check_points(count, k, x, score, information)
        check_points(count, k, x, d_squares, information)
        points.x, points.score, points.information = &x[0, 0], &score[0, 0], &information[0, 0, 0]
        changes = &d_squares[0, 0]
    with nogil:
        stsmc_concentrate(count, k, powers, records, changes, &points)
    return value
