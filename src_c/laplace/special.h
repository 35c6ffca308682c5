/* Special functions, in forms that keep their digits where a density nears its limit. */

static const double LOG_2PI = 1.8378770664093454836;

/* L(z) = log(1 + z)/z, given also 1 + z, which keeps more digits near z = -1. */
static inline double log_ratio(double z, double one_plus_z) {
    return z == 0 ? 1 : (z < -0.5 ? log(one_plus_z) : log1p(z)) / z;
}

/* -L'(z) */
static inline double log_ratio_fall(double z, double one_plus_z) {
    if (fabs(z) < 1e-3)
        return 1. / 2 - z * (2. / 3 - z * (3. / 4 - z * (4. / 5 - z * 5. / 6)));
    return (log_ratio(z, one_plus_z) - 1 / one_plus_z) / z;
}

/* The error of Stirling's formula, s(x) = log x! - (x + 1/2) log x + x - log(2 pi)/2, for x > 0. */
static inline double stirling(double x) {
    double z = x, product = 1;
    while (z < 12)
        product *= ++z;
    const double v = 1 / (z * z);
    const double series =
        (1. / 12 - v * (1. / 360 - v * (1. / 1260 - v * (1. / 1680 - v / 1188)))) / z;
    if (z == x)
        return series;
    return series + (z + 0.5) * log(z) - (x + 0.5) * log(x) - (z - x) - log(product);
}

/* x^2 s'(x), which tends to -1/12. */
static inline double stirling_slope(double x) {
    double z = x, sum = 0;
    while (z < 12)
        sum += 1 / ++z;
    const double v = 1 / (z * z);
    const double series = -1. / 12 + v * (1. / 120 - v * (1. / 252 - v * (1. / 240 - v / 132)));
    if (z == x)
        return series;
    return x * x * (series * v + log(z / x) + 0.5 / z - 0.5 / x - sum);
}

/* The Poisson log density of y at the mean y. */
static inline double poisson_peak(double y) {
    return y > 0 ? -stirling(y) - 0.5 * (LOG_2PI + log(y)) : 0;
}

/* y log(mean/y) */
static inline double scaled_log(double y, double mean) {
    if (y == 0)
        return 0;
    return y * (fabs(mean - y) < 0.5 * y ? log1p((mean - y) / y) : log(mean / y));
}
