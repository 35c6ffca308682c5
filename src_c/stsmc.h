/* stsmc: Kalman filtering, smoothing and scores for the linear Gaussian model
 *
 *     y_t     = d_t + Z_t a_t + eps_t,    eps_t ~ N(0, H_t),   y_t has p cells
 *     a_{t+1} = c_t + T_t a_t + eta_t,    eta_t ~ N(0, Q_t),   a_t has m states
 *     a_1     = a1 + A delta + N(0, P1),  delta is diffuse with identity covariance
 *
 * The library allocates nothing, keeps no state and prints nothing, so any number of threads
 * may call it at once, each with its own workspace and output. Arrays are row-major.
 *
 * Every structure that a caller fills starts with its own size, and zero is the default of
 * every other field. Later versions only append fields, so old callers keep working. */
#ifndef STSMC_HEADER
#define STSMC_HEADER

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define STSMC_VERSION 1
#define STSMC_MAX_DIMENSION 4096 /* the most states, series, weights or rows of a matrix */

typedef enum {
    STSMC_OK,
    /* Faults of a call, returned by stsmc_run. */
    STSMC_BAD_ARGUMENT,
    STSMC_BAD_TERM,
    STSMC_BAD_ISA,
    STSMC_SMALL_WORKSPACE,
    STSMC_INTERRUPTED,
    /* Faults of one problem, reported with their time in its summary. */
    STSMC_INFINITE_DATA,
    STSMC_OUT_OF_RANGE,  /* a NaN, or a variance outside 1e-140 to 1e140 */
    STSMC_INDEFINITE,    /* a variance came out negative, or smaller than its rounding error */
    STSMC_IMPOSSIBLE,    /* an observation departs from a prediction that has no variance */
    STSMC_NO_DERIVATIVE, /* some observations are predicted exactly, and others have no noise
                           but that of the diffuse start */
    /* Faults that only stsmc_laplace reports. */
    STSMC_OUTSIDE_SUPPORT, /* an observation, an exposure or a number of trials is impossible */
    STSMC_UNBOUNDED, /* the mode is infinite, as when some diffuse direction meets only zeros */
    STSMC_NO_MODE    /* the search did not converge */
} stsmc_status;

typedef enum {
    STSMC_Z,  /* p x m */
    STSMC_H,  /* p x p, symmetric */
    STSMC_T,  /* m x m */
    STSMC_Q,  /* m x m, symmetric */
    STSMC_D,  /* p x 1 */
    STSMC_C,  /* m x 1 */
    STSMC_A1, /* m x 1 */
    STSMC_P1, /* m x m, symmetric */
    STSMC_A,  /* m x diffuse */
    STSMC_W,  /* watched x m: the filter and smoother report on W_t a_t */
    STSMC_G   /* shocks x m: the smoother reports on G_t r_t; G = Q gives eta_t */
} stsmc_matrix;

/* A system matrix is the sum of its terms, and zero if it has none. A term is a list of
 * entries that may change with time, optionally times one of the problem's weights. A table
 * of s steps is read at step (origin + t) mod s, so a periodic matrix is stored once a season.
 *
 * In a symmetric matrix the entry (i, j) also sets (j, i); of a dense one the lower triangle
 * is read. Only in Q may `row` change with time, and only in Z, Q, W and G may `col`. */
typedef struct {
    int32_t matrix;      /* a stsmc_matrix */
    int32_t weight;      /* k > 0 multiplies the term by the k-th weight; 0 by one */
    const double *value; /* value_steps x count; NULL reads x[t][column + entry] of the data */
    int64_t value_steps; /* 0 means 1 */
    int64_t count;       /* entries a step; ignored if dense */
    const int32_t *row;  /* index_steps x count; NULL for a dense term */
    const int32_t *col;  /* index_steps x count */
    int64_t index_steps; /* 0 means 1 */
    int64_t column;
} stsmc_term;

/* A column with a constant coefficient, whose prior has the mean zero. It is the first of these
 * three that is given. */
typedef struct {
    const double *value; /* a cycle of `steps` values, read as a term's table is */
    int64_t steps;
    double frequency,
        phase;       /* cos 2 pi (frequency t + phase), with t = 0 in a problem's first row */
    int64_t column;  /* x[t][column] of the data */
    double variance; /* of the prior */
    int32_t weight;  /* k > 0 multiplies the variance by the k-th weight; 0 by one */
    int32_t diffuse; /* nonzero makes the coefficient diffuse, and the variance is not read */
} stsmc_regressor;

/* A stationary process s_{t+1} = T s_t + noise, with covariance P, seen as N(L) z's_t. */
typedef struct {
    int64_t states;           /* r */
    const double *transition; /* (1 + k) x r x r: T, with zeros above its first superdiagonal */
    const double *covariance; /* (1 + k) x r: P z */
    const double *loading;    /* r: z */
    const double *filter;     /* d + 1 coefficients of N */
} stsmc_stationary;

/* A second description of a time-invariant system of one series, with which STSMC_LOGLIK and
 * STSMC_SCORE take O(m) operations a step. With the lag operator L,
 *
 *     D(L) (y_t - regressors) = a moving average of order d + stationary parts,
 *
 * all independent. The d solutions of D(L) y = 0 are diffuse. The caller vouches that both
 * descriptions agree. A table has a first row that is constant, and then one for each of the k
 * weights, which multiplies it.
 *
 * A stationary part is given by T and P, and not by its Q. So derivatives agree with those of the
 * general filter along the weights that keep P stationary, which is all that the chain rule needs,
 * and not weight by weight. */
typedef struct {
    size_t size;                  /* sizeof(stsmc_differenced) */
    int64_t order;                /* d */
    const double *difference;     /* d + 1 coefficients of D, of which the first is 1 */
    const double *autocovariance; /* (1 + k) x (d + 1): of the moving average, from lag 0 */
    double constant; /* -log |det|, of the first d observations' response to those d directions */
    const stsmc_regressor *regressors;
    int64_t n_regressors;
    const stsmc_stationary *parts;
    int64_t n_parts;
} stsmc_differenced;

typedef struct {
    size_t size;      /* sizeof(stsmc_system) */
    size_t term_size; /* sizeof(stsmc_term) */
    const stsmc_term *terms;
    int64_t n_terms;
    int64_t series;  /* p */
    int64_t states;  /* m */
    int64_t diffuse; /* columns of A */
    /* The first `prompt` columns of A are resolved as soon as they are seen (Koopman 1997).
     * That is several times faster than carrying them along (de Jong 1991), but accurate only
     * if they are seen clearly, as a trend and one whole seasonal are. No weighted entry of T
     * may act on them. If the data leave one of the other columns unresolved, the
     * log-likelihood is off by a constant. */
    int64_t prompt;
    int64_t weights;
    int64_t watched; /* rows of W */
    int64_t shocks;  /* rows of G */
    /* May be NULL. Each problem is left to the general filter if that would be quicker, as with
     * many gaps, or if differences would lose too many digits. */
    const stsmc_differenced *differenced;
} stsmc_system;

/* Problems share a system and differ in their weights and in their rows of the data. */
typedef struct {
    size_t size;           /* sizeof(stsmc_data) */
    int64_t rows;          /* of y and x */
    const double *y;       /* rows x p; NaN is a gap */
    const double *x;       /* rows x columns */
    int64_t columns;       /* of x */
    int64_t problems;      /* 0 means 1 */
    const int64_t *start;  /* [problems] first row; NULL means 0 */
    const int64_t *length; /* [problems] NULL means all rows from the start */
    const double *weights; /* problems x weights */
    const double *centre;  /* problems x p, subtracted from y; may be NULL */
    int64_t origin;        /* the step at which the terms' tables are entered */
} stsmc_data;

typedef enum {
    STSMC_LOGLIK,      /* the summary alone, in memory that does not grow with n */
    STSMC_SCORE,       /* adds the score, by one backward pass */
    STSMC_FILTER,      /* adds predictions, filtered W a and the final state */
    STSMC_SMOOTH,      /* adds to STSMC_FILTER the smoothed W a and disturbances */
    STSMC_DERIVATIVES, /* the score and the derivatives of every prediction, by recursions
                          that run beside the filter */
    STSMC_SIMULATE     /* turns y, here rows x (m + p) standard normal draws, into a series
                          (in `prediction`) and W a (in `predicted`), with delta = 0 */
} stsmc_task;

typedef enum {
    STSMC_BEST_ISA,
    STSMC_BASELINE, /* SSE2 on x86-64, NEON on ARM */
    STSMC_AVX2,
    STSMC_AVX512
} stsmc_isa;

/* With a given layout and instruction set, a problem's results do not depend on the others. */
typedef enum {
    STSMC_BEST_LAYOUT,
    STSMC_LANES, /* one problem a SIMD lane; for standard likelihoods, scores and predictions */
    STSMC_ROWS   /* one problem at a time, vectorised along the rows of P */
} stsmc_layout;

typedef struct {
    size_t size; /* sizeof(stsmc_options) */
    void *workspace;
    size_t workspace_bytes;
    int32_t square_root; /* nonzero carries a triangular factor of P by Givens rotations */
    int32_t full_cov;    /* nonzero reports k x k covariances, zero their k diagonal entries */
    int32_t isa;         /* a stsmc_isa */
    int32_t layout;      /* a stsmc_layout */
    int (*interrupt)(void *context); /* polled every few milliseconds; nonzero stops the run */
    void *context;
    int64_t general; /* nonzero ignores the system's differenced form */
} stsmc_options;

typedef struct {
    /* A cell that resolves a diffuse direction adds -log(F_inf)/2, and any other
     * -(log 2 pi + log F + v^2/F)/2. -infinity if STSMC_IMPOSSIBLE, NaN on other faults. */
    double loglik;
    double squares;      /* the sum of v^2/F */
    double cancellation; /* the largest factor by which cancellation magnified rounding in F */
    int64_t regular;     /* cells in that sum */
    int64_t resolved;    /* cells that resolved a diffuse direction */
    int64_t exact;       /* cells predicted without error, which add nothing */
    int64_t status;      /* a stsmc_status */
    int64_t time;        /* the failing step, counted from 0 */
} stsmc_summary;

/* Any pointer but `summary` may be NULL, though a mean and its covariance go together. N is
 * the sum of the problems' lengths, and k the number of weights. What the data leave unknown
 * has a NaN mean and an infinite variance. */
typedef struct {
    size_t size;            /* sizeof(stsmc_output) */
    stsmc_summary *summary; /* [problems] */

    double *score;       /* problems x k: d loglik / d weight */
    double *d_squares;   /* problems x k: d squares / d weight */
    double *information; /* problems x k x k. STSMC_SCORE gives the average of the observed
                            and expected information if the weights are all in H, T, Q and P1.
                            Otherwise it is the sum of dv dv'/F + dF dF'/(2 F^2). */

    /* N x p: each cell's mean, less the centre, and variance given the cells before it. */
    double *prediction, *variance;
    double *d_prediction, *d_variance; /* N x p x k */

    double *predicted, *predicted_cov; /* N x watched: W_t a_t given the steps before t */
    double *filtered, *filtered_cov;   /* given the steps up to t */
    double *smoothed, *smoothed_cov;   /* given all steps */

    /* N x p: u_t and its variance. The smoothed eps_t is H_t u_t. */
    double *error, *error_variance;
    double *shock, *shock_cov; /* N x shocks: G_t r_t and its covariance G_t N_t G_t' */

    /* problems x m and problems x m x m: a_{n+1} and P_{n+1}; NaN while anything is diffuse. */
    double *final_state, *final_cov;

    unsigned char *differenced; /* [problems] 1 if the differenced form gave the results, or 0 */
} stsmc_output;

/* STSMC_VERSION of the library that is linked. */
int stsmc_version(void);

/* A sentence for a stsmc_status. */
const char *stsmc_message(int status);

/* Nonzero if this build and this processor have the stsmc_isa. */
int stsmc_has_isa(int isa);

/* Sets *bytes to the workspace that stsmc_run needs. `options` may be NULL. */
int stsmc_workspace(int task, const stsmc_system *system, const stsmc_data *data,
                    const stsmc_options *options, size_t *bytes);

/* Does a stsmc_task. STSMC_OK means that every problem has its summary, which has a status of
 * its own; the other outputs of a problem that failed are meaningless. */
int stsmc_run(int task, const stsmc_system *system, const stsmc_data *data,
              const stsmc_options *options, const stsmc_output *output);

/* Replaces X (rows x cols) by the upper triangular U with U'U = X'X and a diagonal that is
 * not negative, by Givens rotations of its rows. */
int stsmc_triangularise(int64_t rows, int64_t cols, double *X);

/* An objective at some points, one a row, with k parameters. */
typedef struct {
    double *x;           /* points x k */
    double *value;       /* [points] */
    double *score;       /* points x k */
    double *information; /* points x k x k: symmetric, and like minus the Hessian */
} stsmc_points;

/* The state of a search for the maxima of many problems, each from several starts. The starts
 * are numbered through, problem after problem, and each array below `reach` has a row for each.
 * The caller begins by setting every best.value to -infinity. */
typedef struct {
    size_t size; /* sizeof(stsmc_search) */
    int64_t problems;
    int64_t starts;              /* of each problem */
    int64_t parameters;          /* k */
    const double *lower, *upper; /* [k] */
    const double *reach; /* [k] the most that one step may move. Zero marks a label that only the
                            objective changes, and across which scores cannot be compared. */
    stsmc_points best;
    double *target;      /* x k: where the Newton step from `best` ends, within the bounds */
    double *trial;       /* x k: the point to evaluate next */
    double *promise;     /* the gain that the quadratic model expects at the target */
    double *stride;      /* the share of the step that is tried; zero if the start is infeasible */
    double *deficit;     /* the value of the problem's leading start, less this one's */
    double *distance;    /* d' information d / 2, with d between their targets; the leader's is
                            infinite */
    double secant_below; /* a step that promised less corrects the information, by BFGS */
    int32_t accumulate;  /* nonzero corrects the last corrected information, not the new one */
    void *workspace;     /* k (k + 7) doubles */
} stsmc_search;

/* Takes the objective at the trials of the `count` starts in `which`, in increasing order. A
 * trial that gained becomes the start's best point; one that lost, or is not finite, shortens
 * the stride. Then plans the next step of each. `trials` is only read. */
int stsmc_newton_step(const stsmc_search *search, int64_t count, const int64_t *which,
                      const stsmc_points *trials);

/* Sets each point's value to the log-likelihood in its summary, at the best factor c of all its
 * variances, c = squares / regular; or to -infinity if the run failed or had an exact cell.
 * Given `d_squares`, also multiplies x[j] by c^power[j], and moves the score and the average
 * information there. If every power is 1, that is also corrected towards the expected information,
 * which gives better steps far from the optimum. A NULL `power` keeps c = 1. */
int stsmc_concentrate(int64_t count, int64_t parameters, const double *power,
                      const stsmc_summary *summary, const double *d_squares,
                      const stsmc_points *points);

/* Densities of one series given its signal theta_t = d_t + Z_t a_t, which take the place of eps_t.
 * n_t is an exposure or a number of trials; where it is zero, y_t is a gap. A count need not be
 * whole. */
typedef enum {
    STSMC_POISSON,           /* mean n exp(theta) */
    STSMC_NEGATIVE_BINOMIAL, /* the same; one dispersion a >= 0, for the variance mean + a mean^2 */
    STSMC_BINOMIAL,          /* n trials, each with log odds theta */
    STSMC_GAMMA,             /* mean exp(theta); one dispersion a > 0, for the variance a mean^2 */
    STSMC_STUDENT /* centre theta; two: the squared scale > 0, and 1/df >= 0. No square root. */
} stsmc_family;

typedef struct {
    size_t size;       /* sizeof(stsmc_density) */
    int32_t family;    /* a stsmc_family */
    int32_t weight[2]; /* k > 0 multiplies a dispersion by the k-th weight; 0 by one */
    double value[2];   /* the dispersions */
    int64_t column;    /* j > 0 reads n_t from the j-th column of x; 0 makes it one */
    const double
        *guess; /* [rows] a signal to start from, such as an earlier mode; NaN or NULL
                   starts from the data. For STSMC_STUDENT it may decide which mode is found. */
} stsmc_density;

/* Any pointer but `summary` may be NULL. A problem that fails writes only its summary, except
 * that with STSMC_UNBOUNDED `mode` and `variance` show where the signal was running off. */
typedef struct {
    size_t size;            /* sizeof(stsmc_laplace_output) */
    stsmc_summary *summary; /* [problems] that of the Gaussian model, but for `loglik` */
    double *score;          /* problems x k: the exact derivative of `loglik` */
    double *information;    /* problems x k x k: rough, and never indefinite; for Newton steps */
    /* [rows] the signal's mode, less the centre, and its variance; NaN at a gap. Of problems that
     * share their rows, the last one's remain. */
    double *mode, *variance;
} stsmc_laplace_output;

/* Sets *bytes to the workspace that stsmc_laplace needs. It stops growing at 32 problems. */
int stsmc_laplace_workspace(const stsmc_system *system, const stsmc_density *density,
                            const stsmc_data *data, const stsmc_options *options, size_t *bytes);

/* Finds the mode of the signal by repeated Gaussian smoothing, and there the Laplace approximation
 * to the log-likelihood, with the observed curvature. The system's H is ignored. */
int stsmc_laplace(const stsmc_system *system, const stsmc_density *density, const stsmc_data *data,
                  const stsmc_options *options, const stsmc_laplace_output *output);

/* The log density of one y at `count` signals, with n = `size`, and its first three derivatives in
 * the signal (count x 3). Either output may be NULL. An impossible y gives NaN. */
int stsmc_log_density(int family, const double *dispersions, double y, double size, int64_t count,
                      const double *signal, double *values, double *derivatives);

#ifdef __cplusplus
}
#endif
#endif
