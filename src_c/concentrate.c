/* Concentrating the scale out of a Gaussian likelihood.
 *
 * Multiplying every variance by c turns the log-likelihood L, with sum of squares S over n cells,
 * into L + (S - S/c - n log c)/2, which is highest at c = S/n. */
#include "stsmc.h"

#include <math.h>

/* c^power, for the usual powers without the cost of pow. */
static inline double growth(double c, double power) {
    return power == 1 ? c : power == 0 ? 1 : pow(c, power);
}

/* Moves a point to the scale c, with its derivatives. */
static void rescale(int64_t k, double c, const double *power, const double *d_squares, double *x,
                    double *score, double *information) {
    const double inverse = 1 / c;
    for (int64_t i = 0; i < k; i++) {
        const double shrink = growth(inverse, power[i]);
        x[i] *= growth(c, power[i]);
        score[i] = (score[i] + (1 - inverse) * d_squares[i] / 2) * shrink;
        for (int64_t j = 0; j < k; j++) {
            information[i * k + j] *= inverse * shrink;
            information[j * k + i] *= shrink;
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
