/* The regression of y on the other columns X, from their cross products G = [y X]' Sigma^-1 [y X].
 *
 * Each column in turn is taken out of the later ones and out of y. If h is what is left of its own
 * square, its coefficient has the variance 1/h, or tau/(1 + tau h) with a prior variance tau, and
 * the determinant gains the factor h, or 1 + tau h. */

/* The most by which a square may shrink as the other columns are taken out of it. */
static const double MOST_SHRINKAGE = 1e5;

typedef struct {
    Table G;        /* row a ends as the products of what is left of column a with the columns */
    Table mix;      /* row a: what is left of column a, as a sum of the columns */
    real *square;   /* the diagonal of G at the start */
    real *variance; /* of each coefficient, given the later ones */
    Product determinant;
    mask sound;
} Regression;

static void regression_allocate(Regression *r, int columns, bool scoring, Arena *tape) {
    r->G = take_table(tape, columns, columns);
    r->mix = take_table(tape, scoring ? columns : 0, columns);
    r->square = TAKE(tape, real, columns, 1);
    r->variance = TAKE(tape, real, columns, 1);
}

static void regression_start(Regression *r, const Group *g) {
    r->G.width = r->mix.width = packs(g->columns);
    clear(g->columns * r->G.width, r->G.first);
}

/* The regressor of column c if it has a prior variance, or else NULL. */
INLINE const stsmc_regressor *with_prior(const Group *g, int c) {
    const stsmc_regressor *all = g->call->differenced.regressors;
    return c <= g->regressors && !all[c - 1].diffuse ? &all[c - 1] : NULL;
}

/* Sets the variance of coefficient c, and checks that its pivot has digits left. */
static void take_pivot(Regression *r, const Group *g, int c) {
    const stsmc_regressor *regressor = with_prior(g, c);
    real tau = ONE, base = ZERO;
    if (regressor) {
        tau = regressor->variance * g->weights[regressor->weight];
        base = ONE;
    }
    /* A lane with fewer gaps than the others has columns of zeros, which get no variance. */
    for (int l = 0; l < LANES; l++)
        if (c > g->regressors + stretch_in(g, l)->gaps)
            LANE(tau, l) = 0, LANE(base, l) = 1;
    const real factor = base + tau * row(r->G, c)[c];
    r->sound &= (tau >= 0) & (factor > 1e-200) & (factor < 1e200) &
                (tau * r->square[c] < MOST_SHRINKAGE * factor);
    r->variance[c] = tau / factor;
    multiply_in(&r->determinant, factor);
}

INLINE void subtract_row(Table table, int count, real share, int from, int to) {
    for (int k = 0; k < count; k++)
        row_packs(table, to)[k] -= share * row_packs(table, from)[k];
}

/* Leaves the residual sum of squares in G_00, and the residual's products with X beside it. */
static void regress(Regression *r, Group *g, bool scoring) {
    const int n = g->columns;
    r->determinant = (Product){.mantissa = ONE};
    r->sound = unless(NONE);
    if (scoring)
        clear(n * r->mix.width, r->mix.first);
    for (int a = 0; a < n; a++) {
        r->square[a] = row(r->G, a)[a];
        for (int b = 0; b < a; b++)
            row(r->G, b)[a] = row(r->G, a)[b];
        if (scoring)
            row(r->mix, a)[a] = ONE;
    }
    for (int a = 1; a < n && !poll_after(g, (n - a) * packs(n)); a++) {
        take_pivot(r, g, a);
        for (int later = a + 1; later <= n; later++) {
            const int b = later < n ? later : 0;
            const real share = row(r->G, b)[a] * r->variance[a];
            subtract_row(r->G, packs(n), share, a, b);
            if (scoring)
                subtract_row(r->mix, packs(a + 1), share, a, b);
        }
    }
    const real squares = row(r->G, 0)[0];
    r->sound &= (r->square[0] <= MOST_SHRINKAGE * squares) & (squares < 1e200);
}
