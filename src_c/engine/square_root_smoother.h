/* The square-root smoother. Between two filtered states the rotations give
 *
 *     u_t = sum_i E_i v_i / sqrt(F_i) + B'u_{t+1} + C'w,
 *
 * where the data say nothing about w. So the smoothed u_t has the covariance Y_t'Y_t, with
 * Y_t the triangular factor of [Y_{t+1} B; C]. Nothing is subtracted and nothing inverted. */

typedef struct {
    double *links; /* a step: B and C, 2 m x m, which lead back from it to the step before */
    double *heads; /* a cell: E */
    double *u;     /* (d + 1) x m: the smoothed mean, in each column of the filter */
    double *Y;     /* 2 m x m */
    double *spare; /* (m + 1) x m */
} RootSmoother;

static void root_smoother_allocate(RootSmoother *s, const Filter *f, Arena *arena, Arena *tape) {
    s->links = TAKE(tape, double, (f->call->longest + 1) * 2 * f->m, f->ld);
    s->heads = TAKE(tape, double, f->call->longest * f->p, f->ld);
    s->u = TAKE(arena, double, f->d + 1, f->ld);
    s->Y = TAKE(arena, double, 2 * f->m, f->ld);
    s->spare = TAKE(arena, double, f->m + 1, f->ld);
}

INLINE double *link_at(const Filter *f, const RootSmoother *s, int64_t t) {
    return ROW(s->links, f->ld, t * 2 * f->m);
}

INLINE double *dragged(const Filter *f, int row) {
    return ROW(f->P.root.S, f->P.root.width, row) + f->ld;
}

static void record_head(const Filter *f, RootSmoother *s, int i) {
    copy(f->ld, f->P.root.head + f->ld, ROW(s->heads, f->ld, f->system.now * f->p + i));
}

/* After a step's cells: records B, and starts dragging the identity. */
static void record_kept(const Filter *f, RootSmoother *s) {
    for (int i = 0; i < f->m; i++) {
        copy(f->ld, dragged(f, i), ROW(link_at(f, s, f->system.now), f->ld, i));
        clear(f->ld, dragged(f, i));
        dragged(f, i)[i] = 1;
    }
}

/* After a transition: records C. */
static void record_forgotten(const Filter *f, RootSmoother *s) {
    for (int i = 0; i < f->m; i++) {
        double *row = ROW(link_at(f, s, f->system.now + 1), f->ld, f->m + i);
        if (i < f->P.forgotten)
            copy(f->ld, dragged(f, f->m + i), row);
        else
            clear(f->ld, row);
    }
}

/* Adds the smoothed part to r->means, and sets the slot's covariance given delta. */
static void root_smooth_watched(const Filter *f, RootSmoother *s, Report *r, const double *loadings,
                                Slot slot) {
    if (f->system.now == f->steps - 1)
        for (int i = 0; i < f->m; i++)
            ROW(s->Y, f->ld, i)[i] = 1;
    for (int a = 0; a < slot.k; a++) {
        const double *loading = ROW(loadings, f->ld, a);
        for (int j = 0; j <= f->d; j++)
            ROW(r->means, f->diffuse.ld, a)[j] += dot(f->m, loading, ROW(s->u, f->ld, j));
        for (int i = 0; i < f->m; i++)
            ROW(r->loadings, f->ld, a)[i] = dot(f->m, loading, ROW(s->Y, f->ld, i));
    }
    watched_cov(f, r->loadings, slot);
}

/* Moves u and Y to the step before, once this step's errors are whitened. */
static void root_step_back(const Filter *f, const Backward *b, RootSmoother *s) {
    const double *link = link_at(f, s, f->system.now);
    const int m = f->m, ld = f->ld;
    multiply(f->d + 1, m, false, s->u, link, s->spare);
    copy((f->d + 1) * ld, s->spare, s->u);
    for (int i = 0; i < f->p; i++) {
        const double *errors = errors_at(f, b, i);
        const double *head = ROW(s->heads, ld, f->system.now * f->p + i);
        for (int j = 0; j <= f->d; j++)
            axpy(m, errors[j] * sqrt(errors[f->d + 1]), head, ROW(s->u, ld, j));
    }
    multiply(m, m, false, s->Y, link, s->spare);
    copy(m * ld, s->spare, s->Y);
    copy(m * ld, ROW(link, ld, m), ROW(s->Y, ld, m));
    triangularise(2 * m, m, ld, ld, s->Y);
}
