/* Concentrating the scale out of a Gaussian likelihood.
 *
 * Multiplying every variance by c turns the log-likelihood L, with sum of squares S over n cells,
 * into L + (S - S/c - n log c)/2, which is highest at c = S/n. */
#include "stsmc.h"

#include <math.h>
#include <stdbool.h>

/* c^power, for the usual powers without the cost of pow. */
static inline double growth(double c, double power) {
    return power == 1 ? c : power == 0 ? 1 : pow(c, power);
}

/* The factor on a variance's row and column that takes its average information towards the expected
 * one. Its score is (fitted - expected)/2, and the average is too large by about their ratio, which
 * is 1 at an optimum. Uncorrected, a step can at most double a variance that is far too small. */
static double towards_expected(double score, double d_squares) {
    const double fitted = -d_squares, expected = fitted - 2 * score;
    if (!(fitted > 0 && expected > 0))
        return 1;
    const double ratio = expected / fitted;
    return ratio > 100 ? 10 : ratio < 0.01 ? 0.1 : sqrt(ratio);
}

/* Moves a point to the scale c, with its derivatives. */
static void rescale(int64_t k, double c, const double *power, const double *d_squares, double *x,
                    double *score, double *information) {
    const double inverse = 1 / c, root = sqrt(inverse);
    /* With periods or coefficients among the parameters, longer steps would miss more optima. */
    bool variances = true;
    for (int64_t i = 0; i < k; i++)
        variances &= power[i] == 1;
    for (int64_t i = 0; i < k; i++) {
        const double shrink = growth(inverse, power[i]);
        double factor = root * shrink;
        x[i] *= growth(c, power[i]);
        score[i] += (1 - inverse) * d_squares[i] / 2;
        if (variances)
            factor *= towards_expected(score[i], inverse * d_squares[i]);
        score[i] *= shrink;
        for (int64_t j = 0; j < k; j++) {
            information[i * k + j] *= factor;
            information[j * k + i] *= factor;
        }
    }
}

int stsmc_concentrate(int64_t count, int64_t parameters, const double *power,
                      const stsmc_summary *summary, const double *d_squares,
                      const stsmc_points *points) {
    const int64_t k = parameters;
    if (count < 0 || k < 0 || !summary || !points || !points->value ||
        (d_squares && !(points->x && points->score && points->information)))
        return STSMC_BAD_ARGUMENT;
    for (int64_t i = 0; i < count; i++) {
        const double squares = summary[i].squares, n = (double)summary[i].regular;
        const double c = power ? squares / n : 1;
        const double value = summary[i].loglik + (power ? (squares - n - n * log(c)) / 2 : 0);
        /* A cell predicted without error has no density to compare with other points'. */
        points->value[i] = isfinite(value) && !summary[i].exact ? value : -INFINITY;
        if (power && d_squares)
            rescale(k, c, power, d_squares + i * k, points->x + i * k, points->score + i * k,
                    points->information + i * k * k);
    }
    return STSMC_OK;
}
