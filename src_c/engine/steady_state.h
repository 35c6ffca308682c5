/* The steady state of one long problem that needs no backward pass.
 *
 * Once delta is known as well as the rest of the state, its columns are collapsed into P.
 *
 * Once P repeats from one cycle of the matrices to the next, so do the gains, and a step costs
 * O(m). They are reused only over whole cycles with no gap in them, so the P that was left is the
 * right one when the full recursion takes over again. */

/* The most that P may drift, relative to itself, over the rest of the series. */
static const double DRIFT = 1e-11;
enum { FIRST_CHECK = 16, LARGEST_RING = 1 << 18 };

typedef struct {
    int64_t cycle;         /* steps until Z, H, T and Q all repeat; 0 if they never do */
    int64_t checked, next; /* the steps of the last check of P, and of the next */
    int64_t recorded;      /* the step at which the ring is full, or -1 */
    double *before;        /* P at the last check */
    double *gains, *F;     /* the ring: a cycle of cells */
    double *columns;       /* d x m */
} Steady;

static int64_t cycle_of(const Filter *f) {
    const stsmc_system *system = &f->call->system;
    int64_t cycle = 1;
    for (int64_t i = 0; i < system->n_terms; i++) {
        const stsmc_term term = term_at(system, i);
        const int64_t steps[] = {term.index_steps, term.value_steps};
        if (term.matrix > STSMC_Q && term.matrix != STSMC_W)
            continue;
        if (!term.value)
            return 0;
        for (int j = 0; j < 2; j++) {
            if (steps[j] == 1)
                continue;
            cycle = common_multiple(cycle, steps[j]);
            if (cycle > LARGEST_RING / f->p / (f->ld + 1))
                return 0;
        }
    }
    return cycle;
}

static bool seeks_steady_state(const Filter *f) {
    return !f->P.rooted && (f->call->task == STSMC_LOGLIK || f->call->task == STSMC_FILTER);
}

static void steady_allocate(Steady *s, const Filter *f, Arena *tape) {
    if (!seeks_steady_state(f))
        return;
    s->cycle = cycle_of(f);
    s->before = TAKE(tape, double, s->cycle ? f->ld : 0, f->ld);
    s->gains = TAKE(tape, double, s->cycle * f->p, f->ld);
    s->F = TAKE(tape, double, s->cycle, f->p);
    s->columns = TAKE(tape, double, f->d, f->ld);
}

static void steady_start(Steady *s, const Filter *f) {
    s->checked = s->recorded = -1;
    s->next = seeks_steady_state(f) ? FIRST_CHECK + 4 * f->call->system.diffuse : INT64_MAX;
}

/* a += X delta^ and P += X Var(delta) X', if that would not even double any variance. */
static void collapse_diffuse(Filter *f, Steady *s) {
    Diffuse *g = &f->diffuse;
    clear(f->ld, f->K);
    for (int j = 0; j < f->d; j++)
        clear(f->ld, ROW(s->columns, f->ld, j));
    for (int i = 0; i < f->m; i++) {
        whiten_state(f, i, g->x);
        if (!(spread(g, g->x, g->x) <= cov_diagonal(&f->P, i)))
            return;
        for (int j = 0; j < f->d; j++)
            ROW(s->columns, f->ld, j)[i] = g->x[j];
        f->K[i] = g->x[f->d];
    }
    for (int j = 0; j < f->d; j++)
        sym_rank1(f->m, f->P.S, g->e[j], ROW(s->columns, f->ld, j));
    copy(f->ld, f->K, f->X);
    f->d = g->d = 0;
}

/* How many steps from t on, up to `most`, have a finite value in every cell. */
static int64_t observed_steps(const Filter *f, int64_t t, int64_t most) {
    const double *y = f->system.data->y + (f->system.start[0] + t) * f->p;
    const int64_t cells = (most < f->steps - t ? most : f->steps - t) * f->p;
    int64_t cell = 0;
    while (cell < cells && fabs(y[cell]) <= DBL_MAX)
        cell++;
    return cell / f->p;
}

static bool has_converged(const Filter *f, const Steady *s, int64_t t) {
    const int64_t window = t - s->checked;
    const double most = DRIFT * (double)window / (double)(window + f->steps - t);
    if (s->checked < 0 || f->exact || f->status || observed_steps(f, s->checked, window) < window)
        return false;
    for (int i = 0; i < f->m; i++)
        for (int j = 0; j <= i; j++) {
            const double change = sym_at(f->m, f->P.S, i, j) - sym_at(f->m, s->before, i, j);
            if (!(change * change <= most * most * cov_diagonal(&f->P, i) * cov_diagonal(&f->P, j)))
                return false;
        }
    return true;
}

/* To be called before step t. Returns for how many steps the gains may now be reused. */
static int64_t steady_check(Filter *f, Steady *s, int64_t t) {
    if (t == s->recorded && !f->exact && !f->status) {
        /* The cycle that filled the ring must have had no gap either. */
        const int64_t steps =
            observed_steps(f, t - s->cycle, f->steps) / s->cycle * s->cycle - s->cycle;
        s->checked = s->recorded = -1;
        s->next = t + (steps > 0 ? steps : 0) + FIRST_CHECK;
        return steps > 0 ? steps : 0;
    }
    if (f->d && !f->diffuse.open && !f->prompting)
        collapse_diffuse(f, s);
    const int64_t cycle = s->cycle ? s->cycle : 1, wait = FIRST_CHECK + t / 8;
    s->next = t + (f->d ? t : (wait < 512 ? wait : 512) + cycle - 1) / cycle * cycle + cycle;
    if (s->cycle && !f->d && !f->prompting) {
        if (has_converged(f, s, t))
            s->next = s->recorded = t + s->cycle;
        copy(f->ld * f->ld, f->P.S, s->before);
        s->checked = t;
    }
    return 0;
}

/* To be called after each cell. */
INLINE void record_gain(const Filter *f, Steady *s, int i, const Cell *c) {
    if (f->system.now < s->recorded) {
        const int64_t at = (f->system.now - s->checked) * f->p + i;
        copy(f->ld, f->K, ROW(s->gains, f->ld, at));
        s->F[at] = c->F;
    }
}

/* Takes in cell i of the current step with the gain at a place in the ring. */
INLINE void steady_cell(Filter *f, const Steady *s, int i, int64_t at, Cell *c) {
    const System *system = &f->system;
    const Row z = row_of(system, STSMC_Z, i);
    c->y = system->data->y[(system->start[0] + system->now) * f->p + i] - f->centre[i];
    c->v = c->y - cell_of(system, STSMC_D, i) - row_dot(f->m, &z, f->X);
    c->F = s->F[at];
    c->seen = true;
    c->diffuse = false;
    axpy(f->m, c->v, ROW(s->gains, f->ld, at), f->X);
    multiply_in(&f->determinant, c->F);
    f->squares += c->v * c->v / c->F;
    f->regular++;
}
