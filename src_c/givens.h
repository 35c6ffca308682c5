/* Givens rotations of the rows of a matrix. */
#ifndef STSMC_GIVENS_H
#define STSMC_GIVENS_H

#include <math.h>
#include <stdint.h>

/* sqrt(a^2 + b^2); hypot is several times slower, and is needed only at the extremes. */
static inline double radius(double a, double b) {
    const double square = a * a + b * b;
    return square > 1e-280 && square < 1e280 ? sqrt(square) : hypot(a, b);
}

/* (x, y) <- (c x + s y, c y - s x) */
static inline void rotate(int64_t n, double c, double s, double *restrict x, double *restrict y) {
    for (int64_t k = 0; k < n; k++) {
        const double xk = x[k];
        x[k] = c * xk + s * y[k];
        y[k] = c * y[k] - s * xk;
    }
}

/* Makes the first `cols` columns of X upper triangular, carrying along the rest of its `width`
 * columns. Zeros cost nothing, so a matrix that is triangular but for q rows takes O(q m^2). */
static inline void triangularise(int64_t rows, int64_t cols, int64_t width, int64_t stride,
                                 double *X) {
    for (int64_t j = 0; j < cols && j < rows; j++) {
        double *pivot = X + j * stride;
        for (int64_t i = j + 1; i < rows; i++) {
            double *row = X + i * stride;
            if (row[j] == 0)
                continue;
            const double r = radius(pivot[j], row[j]);
            rotate(width - j - 1, pivot[j] / r, row[j] / r, pivot + j + 1, row + j + 1);
            pivot[j] = r;
            row[j] = 0;
        }
        if (pivot[j] < 0)
            for (int64_t k = j; k < width; k++)
                pivot[k] = -pivot[k];
    }
}

#endif
