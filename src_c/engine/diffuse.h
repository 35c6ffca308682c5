/* The regression on the diffuse coefficients delta (de Jong 1991).
 *
 * The filter runs as if delta were known, on d columns that start from A and on the data, which
 * is column d. A cell's error is then V_d + sum_j V_j delta_j, with variance F. These rows
 * are rotated into the information U' diag(1/e) U, with U unit upper triangular, by Givens
 * rotations free of square roots (Gentleman 1973). Keeping variances e in place of weights lets
 * F = 0 act as an exact constraint. What is left of V_d is the cell's one-step error. */

/* A pivot this small, relative to what it was computed from, is rounding error. */
static const double NEGLIGIBLE = 1e-10;

typedef struct {
    int d, ld;
    real *U;     /* d x (d + 1) */
    real *e;     /* d + 1; zero for a direction still unknown, and one for the data */
    real *pivot; /* the largest |x_j| so far; zero while direction j is unknown */
    real *unit;  /* the largest |z|'|X_j| so far, which stands for the units of delta_j */
    real *x;     /* scratch: V U^-1 */
    bool open;   /* some lane has an unknown direction */
} Diffuse;

static void diffuse_allocate(Diffuse *g, int d, Arena *arena) {
    g->d = d;
    g->ld = padded(d + 1);
    g->U = TAKE(arena, real, d, g->ld);
    g->e = TAKE(arena, real, 1, g->ld);
    g->pivot = TAKE(arena, real, 1, g->ld);
    g->unit = TAKE(arena, real, 1, g->ld);
    g->x = TAKE(arena, real, 1, g->ld);
}

/* Raises `peak`, one row's record of |z|'|X_j|, and the units with it if the row is observed.
 */
static void track_sizes(Diffuse *g, const Row *z, const real *X, int ld, mask seen, real *peak) {
    for (int j = 0; j < g->d; j++) {
        peak[j] = larger(peak[j], row_size(z, ROW(X, ld, j)));
        g->unit[j] = larger(g->unit[j], only(seen, peak[j]));
    }
}

/* The size of a row in the units of the coefficients. */
static real relative_size(const Diffuse *g, const real *peak) {
    real size = ZERO;
    for (int j = 0; j < g->d; j++)
        size = larger(size, peak[j] * inverse(g->unit[j] > 0, g->unit[j]));
    return size;
}

/* Whether x_j is the first real sight of an unknown direction. Elimination through a small
 * pivot magnifies the rounding error of the columns after it, so it raises `size`. */
INLINE mask reveals(const Diffuse *g, int j, real xj, real *size) {
    const mask known = g->pivot[j] > 0;
    *size = larger(*size, magnitude(xj) * inverse(known, g->pivot[j]));
    return unless(known) & (magnitude(xj) > NEGLIGIBLE * *size * g->unit[j]);
}

/* V -= x_j U_j, right of column j. */
INLINE void eliminate(const Diffuse *g, int j, real xj, real *V) {
    const int from = block_of(j + 1);
    axpy(g->d + 1 - from, -xj, ROW(g->U, g->ld, j) + from, V + from);
}

/* x = V U^-1 for some rows, which destroys V. Then x_d is the estimate of V_d + V'delta, and the
 * others are loadings on independent errors of variance e. Each step waits for the one before, so
 * the rows go side by side. */
INLINE void whiten(const Diffuse *g, int rows, real *V, real *x) {
    for (int j = 0; j <= g->d; j++)
        for (int a = 0; a < rows; a++) {
            const real xj = ROW(x, g->ld, a)[j] = ROW(V, g->ld, a)[j];
            if (j < g->d)
                eliminate(g, j, xj, ROW(V, g->ld, a));
        }
}

/* Whether a whitened row depends on a direction that is still unknown. */
static inline mask is_unknown(const Diffuse *g, const real *x, const real *peak) {
    mask unknown = NONE;
    real size = g->open ? relative_size(g, peak) : ZERO;
    for (int j = 0; g->open && j < g->d; j++)
        unknown |= reveals(g, j, x[j], &size);
    return unknown;
}

/* The covariance that the error in delta adds between two whitened rows. */
static inline real spread(const Diffuse *g, const real *x, const real *y) {
    real sum = ZERO;
    for (int j = 0; j < g->d; j++)
        sum += g->e[j] * x[j] * y[j];
    return sum;
}

/* Rotates in the row V, of variance *F, in the `active` lanes. V_d and *F become the one-step
 * error and its variance, and g->x the whitened row. Returns the lanes where the row instead
 * resolved a direction, and multiplies `determinant` by the square of its pivot. */
static mask absorb(Diffuse *g, real *V, real *F, mask active, const real *peak,
                   Product *determinant) {
    mask resolved = NONE, open = NONE;
    const bool noiseless = any(active & (*F == 0));
    real size = g->open || noiseless ? relative_size(g, peak) : ZERO;
    for (int j = 0; j < g->d; j++) {
        real xj = only(active, V[j]);
        if (noiseless) /* rounding error must not become an exact constraint */
            xj = only((*F != 0) | (magnitude(xj) > NEGLIGIBLE * size * g->unit[j]), xj);
        mask fresh = NONE;
        if (g->open) {
            fresh = reveals(g, j, xj, &size);
            xj = only(fresh | (g->pivot[j] > 0), xj);
            g->pivot[j] = larger(g->pivot[j], magnitude(xj));
            open |= g->pivot[j] == 0;
        }
        g->x[j] = xj;
        if (!any(xj != 0))
            continue;
        const real shared = xj * g->e[j], wider = *F + xj * shared;
        const mask learns = (wider != 0) & (xj != 0);
        const real precision = inverse(learns, wider);
        real c = pick(learns, *F * precision, ONE), s = shared * precision;
        g->e[j] *= c;
        if (any(fresh)) {
            c = only(unless(fresh), c);
            s = pick(fresh, inverse(fresh, xj), s);
            g->e[j] = pick(fresh, *F * s * s, g->e[j]);
            multiply_in(determinant, pick(fresh, xj * xj, ONE));
            resolved |= fresh;
            active &= unless(fresh);
        }
        *F = wider;
        pack *U = PACKS(ROW(g->U, g->ld, j));
        for (int k = (j + 1) / PER; k < packs(g->d + 1); k++) {
            const pack old = PACKS(V)[k];
            PACKS(V)[k] = old - xj * U[k];
            U[k] = c * U[k] + s * old;
        }
    }
    g->open = any(open);
    return resolved;
}

/* With directions left unknown, the product of F_inf is that of the squared pivots times
 * det(U U') over the known rows: multiplies by the latter, by Gram-Schmidt in `rows`. */
static void complete_determinant(const Diffuse *g, real *rows, Product *determinant) {
    mask deficient = NONE;
    for (int j = 0; j < g->d; j++)
        deficient |= g->pivot[j] == 0;
    for (int j = 0; j < g->d; j++) {
        const mask known = deficient & (g->pivot[j] > 0);
        real *row = ROW(rows, g->ld, j);
        for (int k = 0; k < g->d; k++)
            row[k] = k < j ? ZERO : only(known, k == j ? ONE : ROW(g->U, g->ld, j)[k]);
        for (int pass = 0; pass < 2; pass++)
            for (int i = 0; i < j; i++) {
                const real *earlier = ROW(rows, g->ld, i);
                axpy(g->d, -dot(g->d, row, earlier) * g->x[i], earlier, row);
            }
        const real square = dot(g->d, row, row);
        g->x[j] = inverse(known, square);
        multiply_in(determinant, pick(known, square, ONE));
    }
}
