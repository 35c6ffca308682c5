# cython: language_level=3
# The C interface, for `from stsmc.kernels cimport ...`. stsmc.h documents every name.
from libc.stdint cimport int32_t, int64_t


cdef extern from "stsmc.h" nogil:
    enum:
        STSMC_VERSION
        STSMC_MAX_DIMENSION

    ctypedef enum stsmc_status:
        STSMC_OK
        STSMC_BAD_ARGUMENT
        STSMC_BAD_TERM
        STSMC_BAD_ISA
        STSMC_SMALL_WORKSPACE
        STSMC_INTERRUPTED
        STSMC_INFINITE_DATA
        STSMC_OUT_OF_RANGE
        STSMC_INDEFINITE
        STSMC_IMPOSSIBLE
        STSMC_NO_DERIVATIVE
        STSMC_OUTSIDE_SUPPORT
        STSMC_UNBOUNDED
        STSMC_NO_MODE

    ctypedef enum stsmc_matrix:
        STSMC_Z
        STSMC_H
        STSMC_T
        STSMC_Q
        STSMC_D
        STSMC_C
        STSMC_A1
        STSMC_P1
        STSMC_A
        STSMC_W
        STSMC_G

    ctypedef enum stsmc_task:
        STSMC_LOGLIK
        STSMC_SCORE
        STSMC_FILTER
        STSMC_SMOOTH
        STSMC_DERIVATIVES
        STSMC_SIMULATE

    ctypedef enum stsmc_isa:
        STSMC_BEST_ISA
        STSMC_BASELINE
        STSMC_AVX2
        STSMC_AVX512

    ctypedef enum stsmc_layout:
        STSMC_BEST_LAYOUT
        STSMC_LANES
        STSMC_ROWS

    ctypedef struct stsmc_term:
        int32_t matrix
        int32_t weight
        const double *value
        int64_t value_steps
        int64_t count
        const int32_t *row
        const int32_t *col
        int64_t index_steps
        int64_t column

    ctypedef struct stsmc_regressor:
        const double *value
        int64_t steps
        double frequency
        double phase
        int64_t column
        double variance
        int32_t weight
        int32_t diffuse

    ctypedef struct stsmc_stationary:
        int64_t states
        const double *transition
        const double *covariance
        const double *loading
        const double *filter

    ctypedef struct stsmc_differenced:
        size_t size
        int64_t order
        const double *difference
        const double *autocovariance
        double constant
        const stsmc_regressor *regressors
        int64_t n_regressors
        const stsmc_stationary *parts
        int64_t n_parts

    ctypedef struct stsmc_system:
        size_t size
        size_t term_size
        const stsmc_term *terms
        int64_t n_terms
        int64_t series
        int64_t states
        int64_t diffuse
        int64_t prompt
        int64_t weights
        int64_t watched
        int64_t shocks
        const stsmc_differenced *differenced

    ctypedef struct stsmc_data:
        size_t size
        int64_t rows
        const double *y
        const double *x
        int64_t columns
        int64_t problems
        const int64_t *start
        const int64_t *length
        const double *weights
        const double *centre
        int64_t origin

    ctypedef struct stsmc_options:
        size_t size
        void *workspace
        size_t workspace_bytes
        int32_t square_root
        int32_t full_cov
        int32_t isa
        int32_t layout
        int (*interrupt)(void *context) noexcept nogil
        void *context
        int64_t general

    ctypedef struct stsmc_summary:
        double loglik
        double squares
        double cancellation
        int64_t regular
        int64_t resolved
        int64_t exact
        int64_t status
        int64_t time

    ctypedef struct stsmc_output:
        size_t size
        stsmc_summary *summary
        double *score
        double *d_squares
        double *information
        double *prediction
        double *variance
        double *d_prediction
        double *d_variance
        double *predicted
        double *predicted_cov
        double *filtered
        double *filtered_cov
        double *smoothed
        double *smoothed_cov
        double *error
        double *error_variance
        double *shock
        double *shock_cov
        double *final_state
        double *final_cov
        unsigned char *differenced

    int stsmc_version()
    const char *stsmc_message(int status)
    int stsmc_has_isa(int isa)
    int stsmc_workspace(
        int task,
        const stsmc_system *system,
        const stsmc_data *data,
        const stsmc_options *options,
        size_t *bytes,
    )
    int stsmc_run(
        int task,
        const stsmc_system *system,
        const stsmc_data *data,
        const stsmc_options *options,
        const stsmc_output *output,
    )
    int stsmc_triangularise(int64_t rows, int64_t cols, double *X)

    ctypedef struct stsmc_points:
        double *x
        double *value
        double *score
        double *information

    ctypedef struct stsmc_search:
        size_t size
        int64_t problems
        int64_t starts
        int64_t parameters
        const double *lower
        const double *upper
        const double *reach
        stsmc_points best
        double *target
        double *trial
        double *promise
        double *stride
        double *deficit
        double *distance
        double secant_below
        int32_t accumulate
        void *workspace

    int stsmc_newton_step(
        const stsmc_search *search, int64_t count, const int64_t *which, const stsmc_points *trials
    )
    int stsmc_concentrate(
        int64_t count,
        int64_t parameters,
        const double *power,
        const stsmc_summary *summary,
        const double *d_squares,
        const stsmc_points *points,
    )

    ctypedef enum stsmc_family:
        STSMC_POISSON
        STSMC_NEGATIVE_BINOMIAL
        STSMC_BINOMIAL
        STSMC_GAMMA
        STSMC_STUDENT

    ctypedef struct stsmc_density:
        size_t size
        int32_t family
        int32_t weight[2]
        double value[2]
        int64_t column
        const double *guess

    ctypedef struct stsmc_laplace_output:
        size_t size
        stsmc_summary *summary
        double *score
        double *information
        double *mode
        double *variance

    int stsmc_laplace_workspace(
        const stsmc_system *system,
        const stsmc_density *density,
        const stsmc_data *data,
        const stsmc_options *options,
        size_t *bytes,
    )
    int stsmc_laplace(
        const stsmc_system *system,
        const stsmc_density *density,
        const stsmc_data *data,
        const stsmc_options *options,
        const stsmc_laplace_output *output,
    )
    int stsmc_log_density(
        int family,
        const double *dispersions,
        double y,
        double size,
        int64_t count,
        const double *signal,
        double *values,
        double *derivatives,
    )
