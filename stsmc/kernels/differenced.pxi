# The differenced form of a system, which lets the likelihood take a step in O(m).


class Regressor(
    namedtuple(
        "Regressor",
        "value column variance weight frequency phase",
        defaults=(None, 0, None, None, 0.0, 0.0),
    )
):
    """A column with a constant coefficient, in a `Differenced` form.

    Parameters
    ----------
    value : array_like, optional
        A cycle of values. With neither this nor a `frequency`, it is a column of ``x`` in `run`.
    column : int
    variance : float, optional
        Of the coefficient's prior, whose mean is zero. None makes it diffuse.
    weight : int, optional
        The index of the weight that multiplies the variance.
    frequency, phase : float
        Make it ``cos(2 pi (frequency t + phase))``, with t = 0 in a problem's first row.
    """

    __slots__ = ()


class Stationary(namedtuple("Stationary", "transition covariance loading filter")):
    """A stationary part of a `Differenced` form, with r states; see ``stsmc_stationary``.

    Parameters
    ----------
    transition : array_like, shape (k + 1, r, r)
    covariance : array_like, shape (k + 1, r)
    loading : array_like, shape (r,)
    filter : array_like, shape (d + 1,)
    """

    __slots__ = ()


class Differenced(
    namedtuple(
        "Differenced", "difference autocovariance constant regressors parts", defaults=(0.0, (), ())
    )
):
    """A time-invariant system of one series, described by the autocovariances of its differences.

    ``stsmc_differenced`` in ``stsmc.h`` defines each field. A table has a first row that is
    constant, and then a row for each of the k weights.

    Parameters
    ----------
    difference : array_like, shape (d + 1,)
    autocovariance : array_like, shape (k + 1, d + 1)
    constant : float
    regressors : sequence of Regressor
    parts : sequence of Stationary
    """

    __slots__ = ()


cdef class DifferencedTables:
    """Holds the memory of a `Differenced` form as the C core takes it."""

    cdef stsmc_differenced form
    cdef stsmc_regressor *regressors
    cdef stsmc_stationary *parts
    cdef list arrays

    def __cinit__(self, given, int64_t weights):
        cdef stsmc_differenced *form = &self.form
        self.arrays = []
        regressors, parts = tuple(given.regressors), tuple(given.parts)
        self.regressors = <stsmc_regressor *> PyMem_Calloc(
            len(regressors) + 1, sizeof(stsmc_regressor)
        )
        self.parts = <stsmc_stationary *> PyMem_Calloc(len(parts) + 1, sizeof(stsmc_stationary))
        if not self.regressors or not self.parts:
            raise MemoryError
        form.size, form.constant = sizeof(stsmc_differenced), given.constant
        form.regressors, form.n_regressors = self.regressors, len(regressors)
        form.parts, form.n_parts = self.parts, len(parts)
        lags = max(np.size(given.difference), 1)
        form.order, form.difference = lags - 1, self.keep(given.difference, "difference", (lags,))
        form.autocovariance = self.keep(given.autocovariance, "autocovariance", (weights + 1, lags))
        for i, part in enumerate(parts):
            r = np.size(part.loading)
            self.parts[<Py_ssize_t> i] = stsmc_stationary(
                r,
                self.keep(part.transition, "transition", (weights + 1, r, r)),
                self.keep(part.covariance, "covariance", (weights + 1, r)),
                self.keep(part.loading, "loading", (r,)),
                self.keep(part.filter, "filter", (lags,)),
            )
        for i, regressor in enumerate(regressors):
            self.fill(&self.regressors[<Py_ssize_t> i], regressor, weights)

    def __dealloc__(self):
        PyMem_Free(self.regressors)
        PyMem_Free(self.parts)

    cdef const double *keep(self, given, str name, tuple shape) except NULL:
        array = np.array(given, dtype=float, order="C")
        if array.shape != shape or not array.size:
            raise ValueError(f"{name} has shape {array.shape}, and needs {shape} with no zero")
        if not np.isfinite(array).all():
            raise ValueError(f"{name} has a value that is not finite")
        cdef const double[::1] values = array.ravel()
        self.arrays.append(array)
        return &values[0]

    cdef fill(self, stsmc_regressor *out, regressor, int64_t weights):
        if regressor.weight is not None:
            if not 0 <= regressor.weight < weights:
                raise ValueError(f"a regressor has weight {regressor.weight}, which does not exist")
            if regressor.variance is None:
                raise ValueError("a regressor with a weight needs a variance")
            out.weight = regressor.weight + 1
        out.column, out.diffuse = regressor.column, regressor.variance is None
        out.variance = regressor.variance or 0
        out.frequency, out.phase = regressor.frequency, regressor.phase
        if regressor.value is not None:
            out.steps = np.size(regressor.value)
            out.value = self.keep(regressor.value, "a regressor's cycle", (out.steps,))
