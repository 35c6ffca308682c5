/* The backward recursion that the score and the smoother share. For each column of the filter,
 * with its errors whitened against the diffuse regression:
 *
 *     u = V/F - K'r,   r += z u;     D = 1/F + K'N K,   N += D z z' - z K'N - N K z'. */

typedef struct {
    /* The tape, one record a cell: O(n m) in all. */
    real *gains;  /* m each */
    real *errors; /* d + 2 each: V, then 1/F. Going back leaves V whitened. */

    real *r; /* (d + 1) x m */
    real *N;
    real *u; /* d + 1 */
    real *NK;
} Backward;

static void backward_allocate(Backward *b, const Filter *f, Arena *arena, Arena *tape) {
    const double cells = (double)f->call->longest * f->p;
    b->gains = TAKE(tape, real, cells, f->ld);
    b->errors = TAKE(tape, real, cells, f->d + 2);
    b->r = TAKE(arena, real, f->d + 1, f->ld);
    b->N = TAKE(arena, real, f->ld, f->ld);
    b->u = TAKE(arena, real, 1, f->diffuse.ld);
    b->NK = TAKE(arena, real, 1, f->ld);
}

INLINE real *gain_at(const Filter *f, const Backward *b, int i) {
    return ROW(b->gains, f->ld, f->system.now * f->p + i);
}

INLINE real *errors_at(const Filter *f, const Backward *b, int i) {
    return ROW(b->errors, f->d + 2, f->system.now * f->p + i);
}

/* Observes a cell, and records it if there is a tape. */
INLINE void observe_on_tape(Filter *f, Backward *b, int i, Cell *c) {
    real *errors = b ? errors_at(f, b, i) : NULL;
    if (b) {
        f->K = gain_at(f, b, i);
        for (int j = 0; j <= f->d; j++)
            errors[j] = f->V[j];
    }
    observe(f, i, c);
    if (b)
        errors[f->d + 1] = c->precision;
}

/* r <- T'r and N <- T'N T */
INLINE void step_back(Filter *f, Backward *b) {
    transit(&f->system, &f->work, BACKWARD, f->d + 1, b->r);
    if (!f->call->means_only)
        sandwich(&f->system, &f->work, BACKWARD, b->N);
}

/* Goes back over cell i. Leaves u, and returns its variance: D less the part due to delta. */
APART real cell_back(Filter *f, Backward *b, int i) {
    const Row z = row_of(&f->system, STSMC_Z, i);
    const real *K = gain_at(f, b, i);
    real *errors = errors_at(f, b, i);
    const real precision = errors[f->d + 1];
    if (f->d) {
        for (int j = 0; j <= f->d; j++)
            f->V[j] = errors[j];
        whiten(&f->diffuse, 1, f->V, errors);
    }
    for (int j = 0; j <= f->d; j++) {
        real *r = ROW(b->r, f->ld, j);
        b->u[j] = errors[j] * precision - dot(f->m, K, r);
        row_axpy(f->m, b->u[j], &z, r);
    }
    if (f->call->means_only)
        return ZERO;
    sym_times(f->m, b->N, K, b->NK, f->P.sums);
    const real D = precision + dot(f->m, K, b->NK);
    scale(f->m, -ONE, b->NK, b->NK);
    row_axpy(f->m, 0.5 * D, &z, b->NK);
    sym_add_rows(f->m, b->N, &z, b->NK);
    return D - spread(&f->diffuse, b->u, b->u);
}
