/* One stationary part: the autocovariances g_h = z'T^h P z of its output, and their derivatives.
 *
 * The generating function of g is a polynomial over phi(z) = det(I - z T), and so that of its
 * derivative is a polynomial of degree 2 r over phi(z)^2. */

typedef struct {
    const stsmc_stationary *given;
    int r;
    Taps filter;           /* N */
    double *filter_lagged; /* d + 1: the autocovariances of N */
    bool reshaped;         /* some weight moves P z beyond its first entry */
    Taps phi;
    Table slopes; /* (2 r + 1) x weights in use: those polynomials, with half of dg_0 */

    real *T, *minors;    /* r x r and (r + 1) x (r + 1) */
    real *path, *d_path; /* T^h P z, and its derivative: r for each lag */
    real *g;
} Stationary;

static Taps take_taps(Arena *arena, int count) {
    return (Taps){count, TAKE(arena, int, count, 1), TAKE(arena, real, count, 1)};
}

/* With room for `lags` of g, which must be more than 2 r. */
static Stationary take_stationary(const Call *call, int i, int lags, Arena *arena) {
    const int d = (int)call->differenced.order, r = (int)call->differenced.parts[i].states;
    Stationary s = {.given = &call->differenced.parts[i], .r = r};
    s.filter = take_taps(arena, d + 1);
    s.filter_lagged = TAKE(arena, double, d + 1, 1);
    s.phi = take_taps(arena, r + 1);
    s.slopes = take_table(arena, 2 * r + 1, (int)call->system.weights);
    s.T = TAKE(arena, real, r, r);
    s.minors = TAKE(arena, real, r + 1, r + 1);
    s.path = TAKE(arena, real, lags, r);
    s.d_path = TAKE(arena, real, 2 * r + 1, r);
    s.g = TAKE(arena, real, lags, 1);
    return s;
}

/* Once a call. */
static void stationary_arrange(Stationary *s, int d, int64_t k) {
    const double *N = s->given->filter;
    s->filter.count = 0;
    for (int i = 0; i <= d; i++) {
        if (N[i] == 0)
            continue;
        s->filter.lag[s->filter.count] = i;
        s->filter.value[s->filter.count++] = splat(N[i]);
        for (int j = i; j <= d; j++)
            s->filter_lagged[j - i] += N[i] * N[j];
    }
    for (int i = 0; i <= s->r; i++)
        s->phi.lag[i] = i;
    for (int64_t i = s->r; i < (1 + k) * s->r; i++)
        s->reshaped |= i % s->r && s->given->covariance[i] != 0;
}

/* Whether row j of a table with `count` entries a row has any that is not zero. */
static bool has_entries(const double *table, int64_t j, int64_t count) {
    for (int64_t i = 0; i < count; i++)
        if (table[j * count + i] != 0)
            return true;
    return false;
}

static bool reads_weight(const Stationary *s, int j) {
    return has_entries(s->given->transition, j, s->r * s->r) ||
           has_entries(s->given->covariance, j, s->r);
}

/* out = sum_j weights_j table_j */
static void weigh(const double *table, const real *weights, int64_t k, int count, real *out) {
    for (int i = 0; i < count; i++)
        out[i] = splat(table[i]);
    for (int64_t j = 1; j <= k; j++)
        for (int i = 0; i < count; i++)
            if (table[j * count + i] != 0)
                out[i] += weights[j] * table[j * count + i];
}

/* x(z) <- phi(z) x(z), in its first `count` coefficients. */
static void multiply_by(const Taps *phi, int count, real *x) {
    for (int h = count - 1; h > 0; h--)
        for (int i = 1; i < phi->count && i <= h; i++)
            x[h] += phi->value[i] * x[h - i];
}

/* phi from the leading minors of I - z T, each of which a Hessenberg T gives from those before. */
static void find_phi(Stationary *s) {
    const int r = s->r;
    for (int i = 0; i < (r + 1) * (r + 1); i++)
        s->minors[i] = i ? ZERO : ONE;
    for (int i = 0; i < r; i++) {
        real *minor = s->minors + (i + 1) * (r + 1), chain = ONE;
        for (int n = 0; n <= i; n++)
            minor[n] = s->minors[i * (r + 1) + n];
        for (int j = i; j >= 0; j--) {
            for (int n = 0; n <= j; n++)
                minor[n + i - j + 1] -= s->T[i * r + j] * chain * s->minors[j * (r + 1) + n];
            if (j)
                chain *= s->T[(j - 1) * r + j];
        }
    }
    for (int n = 0; n <= r; n++)
        s->phi.value[n] = s->minors[r * (r + 1) + n];
}

/* Fills x from its first step by x_{h+1} = T x_h + dT path_h, where dT may be NULL, and sets
 * g_h = z'x_h. */
static void follow(Stationary *s, const double *dT, int lags, real *x) {
    const int r = s->r;
    for (int h = 0; h < lags; h++, x += r) {
        s->g[h] = ZERO;
        for (int i = 0; i < r; i++)
            s->g[h] += s->given->loading[i] * x[i];
        for (int i = 0; h + 1 < lags && i < r; i++) {
            real sum = ZERO;
            for (int j = 0; j < r && j <= i + 1; j++)
                sum += s->T[i * r + j] * x[j];
            for (int j = 0; dT && j < r && j <= i + 1; j++)
                sum += dT[i * r + j] * s->path[h * r + j];
            x[r + i] = sum;
        }
    }
}

/* Sets phi, and `lags` of g. */
static void stationary_start(Stationary *s, const real *weights, int64_t k, int lags) {
    weigh(s->given->transition, weights, k, s->r * s->r, s->T);
    weigh(s->given->covariance, weights, k, s->r, s->path);
    find_phi(s);
    follow(s, NULL, lags, s->path);
}

/* Sets the slopes for some weights, counted from 1. Destroys g. */
static void find_slopes(Stationary *s, const int *weights, int count) {
    const int r = s->r, lags = 2 * r + 1;
    for (int n = 0; n < count; n++) {
        const int64_t j = weights[n];
        if (!reads_weight(s, (int)j))
            continue;
        for (int i = 0; i < r; i++)
            s->d_path[i] = splat(s->given->covariance[j * r + i]);
        follow(s, s->given->transition + j * r * r, lags, s->d_path);
        s->g[0] *= 0.5;
        multiply_by(&s->phi, lags, s->g);
        multiply_by(&s->phi, lags, s->g);
        for (int h = 0; h < lags; h++)
            row(s->slopes, h)[n] = s->g[h];
    }
}

/* twice = x / phi(L)^2 going forward (way = 1), or x / phi(1/L)^2 going backward (way = -1). The
 * `margin` steps from which they start are set to zero. `twice` may be x. */
static void divide_by_phi_squared(const Stationary *s, int way, int64_t steps, int margin,
                                  const pack *x, pack *once, pack *twice) {
    const real *phi = s->phi.value, lag_one = phi[1];
    clear(margin, way > 0 ? once - margin : once + steps);
    clear(margin, way > 0 ? twice - margin : twice + steps);
    pack last_once = {0}, last_twice = {0};
    for (int64_t done = 0, t = way > 0 ? 0 : steps - 1; done < steps; done++, t += way) {
        pack first = x[t], second = {0};
        for (int i = s->r; i > 1; i--) {
            first -= phi[i] * once[t - way * i];
            second -= phi[i] * twice[t - way * i];
        }
        once[t] = last_once = first - lag_one * last_once;
        twice[t] = last_twice = second + last_once - lag_one * last_twice;
    }
}
