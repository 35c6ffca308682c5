/* The log density l of an observation given its signal theta, and its derivatives.
 *
 * Each l is split into its peak, which is its value at a perfect fit, and what the misfit takes
 * from that (Loader 2000). So a count of 1e12 costs no digits, and a dispersion may be zero. */
#include "special.h"

typedef struct {
    int family;
    double a, b; /* the dispersions, as stsmc.h lists them */
} Family;

typedef struct {
    double y, size; /* the latter is an exposure, or a number of trials */
} Observation;

typedef struct {
    double first, curvature, third; /* l', -l'' and l''' in theta */
    double safe;                    /* a curvature that is positive, and no less than that one */
} Slopes;

/* Derivatives in the two dispersions. */
typedef struct {
    double a, b;
} Pair;

static inline bool is_concave(const Family *f) {
    return f->family != STSMC_STUDENT;
}

static inline int dispersions_of(int family) {
    return family == STSMC_STUDENT ? 2 : family == STSMC_NEGATIVE_BINOMIAL || family == STSMC_GAMMA;
}

static inline bool has_density(const Family *f) {
    const bool may_vanish = f->family != STSMC_GAMMA && f->family != STSMC_STUDENT;
    return (may_vanish ? f->a >= 0 : f->a > 0) && f->b >= 0 && f->a + f->b <= DBL_MAX;
}

static inline bool is_possible(const Family *f, Observation o) {
    if (f->family == STSMC_STUDENT)
        return true;
    if (f->family == STSMC_GAMMA)
        return o.y > 0;
    const bool fits = f->family == STSMC_BINOMIAL ? o.y <= o.size : o.size > 0 || o.y == 0;
    return o.y >= 0 && o.size >= 0 && o.size <= DBL_MAX && fits;
}

/* With no exposure or no trials, an observation says nothing. */
static inline bool is_vacuous(const Family *f, Observation o) {
    return f->family <= STSMC_BINOMIAL && o.size == 0;
}

/* A signal that nearly fits the observation, and is finite. */
static inline double first_guess(const Family *f, Observation o) {
    switch (f->family) {
    case STSMC_BINOMIAL:
        return log((o.y + 0.5) / (o.size - o.y + 0.5));
    case STSMC_GAMMA:
        return log(o.y);
    case STSMC_STUDENT:
        return o.y;
    default:
        return log((o.y + 0.5) / o.size);
    }
}

static inline double peak(const Family *f, Observation o) {
    const double y = o.y, a = f->a, b = f->b;
    switch (f->family) {
    case STSMC_BINOMIAL:
        return poisson_peak(y) + poisson_peak(o.size - y) - poisson_peak(o.size);
    case STSMC_GAMMA:
        return poisson_peak(1 / a) - log(a * y);
    case STSMC_STUDENT:
        return (b > 0 ? stirling(0.5 / b + 0.5) - stirling(0.5 / b) : 0) +
               0.5 * (log_ratio(b, 1 + b) - 1 - LOG_2PI - log(a));
    default:
        return poisson_peak(y) +
               (a * y > 0 ? stirling(y + 1 / a) - stirling(1 / a) - 0.5 * log1p(a * y) : 0);
    }
}

/* l less its peak. */
static inline double misfit(const Family *f, Observation o, double theta) {
    const double y = o.y, a = f->a, b = f->b;
    switch (f->family) {
    case STSMC_BINOMIAL: {
        /* In terms of the rarer outcome, whose expected count has all its digits. */
        const double rare = theta > 0 ? o.size - y : y, mean = o.size / (1 + exp(fabs(theta)));
        const double rest = o.size - rare;
        return scaled_log(rare, mean) + (rest > 0 ? rest * log1p((rare - mean) / rest) : 0);
    }
    case STSMC_GAMMA: {
        const double error = log(y) - theta;
        return (error - expm1(error)) / a;
    }
    case STSMC_STUDENT: {
        const double q = (y - theta) * (y - theta) / a;
        return -0.5 * (1 + b) * q * log_ratio(b * q, 1 + b * q);
    }
    default: {
        const double mean = o.size * exp(theta), spread = 1 + a * y;
        return scaled_log(y, mean) -
               (mean - y) * log_ratio(a * (mean - y) / spread, (1 + a * mean) / spread);
    }
    }
}

/* Always inlined: returned through memory, the slopes would stall the loop that reads them. */
static inline __attribute__((always_inline)) Slopes slopes_at(const Family *f, Observation o,
                                                              double theta) {
    const double y = o.y, a = f->a, b = f->b;
    switch (f->family) {
    case STSMC_BINOMIAL: {
        const double odds = exp(-fabs(theta)), common = 1 / (1 + odds), rare = odds * common;
        const double p = theta > 0 ? common : rare, q = theta > 0 ? rare : common;
        const double w = o.size * p * q;
        return (Slopes){y * q - (o.size - y) * p, w, w * (p - q), w};
    }
    case STSMC_GAMMA: {
        const double ratio = y * exp(-theta), w = ratio / a;
        return (Slopes){(ratio - 1) / a, w, w, w};
    }
    case STSMC_STUDENT: {
        const double e = y - theta, tail = b * e * e, v = 1 / (a + tail), w = (1 + b) * v;
        return (Slopes){w * e, w * v * (a - tail), 2 * b * e * w * v * v * (tail - 3 * a), w};
    }
    default: {
        const double mean = o.size * exp(theta), v = 1 / (1 + a * mean);
        const double w = (1 + a * y) * mean * v * v;
        return (Slopes){(y - mean) * v, w, w * (1 - 2 * v), w};
    }
    }
}

/* The derivatives of the peak. */
static inline Pair d_peak(const Family *f, Observation o) {
    const double a = f->a, b = f->b;
    if (f->family == STSMC_GAMMA)
        return (Pair){stirling_slope(1 / a) - 0.5 / a, 0};
    if (f->family == STSMC_STUDENT) {
        const double rise =
            stirling_slope(0.5 / b + 0.5) / ((1 + b) * (1 + b)) - stirling_slope(0.5 / b);
        return (Pair){-0.5 / a, -0.5 * log_ratio_fall(b, 1 + b) - 2 * rise};
    }
    const double v = 1 / (1 + a * o.y);
    return (Pair){stirling_slope(1 / a) - stirling_slope(o.y + 1 / a) * v * v - 0.5 * o.y * v, 0};
}

/* The derivatives of the misfit. */
static inline Pair d_misfit(const Family *f, Observation o, double theta) {
    const double y = o.y, a = f->a, b = f->b;
    if (f->family == STSMC_GAMMA)
        return (Pair){-misfit(f, o, theta) / a, 0};
    if (f->family == STSMC_STUDENT) {
        const double q = (y - theta) * (y - theta) / a, z = b * q;
        return (Pair){0.5 * (1 + b) * q / (a * (1 + z)),
                      0.5 * q * ((1 + b) * q * log_ratio_fall(z, 1 + z) - log_ratio(z, 1 + z))};
    }
    const double mean = o.size * exp(theta), v = 1 / (1 + a * y), error = (mean - y) * v;
    return (Pair){error * error * log_ratio_fall(a * error, (1 + a * mean) * v), 0};
}

/* The derivatives of `of_first` l' + `of_curvature` (-l''), with those two factors held fixed. */
static inline Pair d_slopes(const Family *f, Observation o, double theta, double of_first,
                            double of_curvature) {
    const double y = o.y, a = f->a, b = f->b;
    const Slopes s = slopes_at(f, o, theta);
    const double first = of_first * s.first, curvature = of_curvature * s.curvature;
    if (f->family == STSMC_GAMMA)
        return (Pair){-(first + curvature) / a, 0};
    if (f->family == STSMC_STUDENT) {
        const double square = (y - theta) * (y - theta), v = 1 / (a + b * square);
        const double shared = v * (first + 2 * curvature), own = of_curvature * s.safe * v;
        return (Pair){own - shared, (first + curvature) / (1 + b) - square * (own + shared)};
    }
    const double mean = o.size * exp(theta);
    return (Pair){curvature * y / (1 + a * y) - (first + 2 * curvature) * mean / (1 + a * mean), 0};
}
