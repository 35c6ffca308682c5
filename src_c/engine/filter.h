/* The steps of the Kalman filter, which every task shares. It takes one cell at a time:
 *
 *     M = P z,   F = z'M + H,   K = M/F,   V_j = y_j - z'X_j,
 *     X_j += K V_j,   P -= M M'/F;     then   X_j <- T X_j,   P <- T P T' + Q.
 *
 * Column d of X is the state, and the others carry the diffuse directions, with y_j = 0. The
 * prompt directions B, with P_inf = B B', instead take the gain K = P_inf z / F_inf. */

enum { CHUNK = 32 }; /* steps of y that are gathered into the lanes at once */

typedef struct {
    const Call *call;
    System system;
    Transit work;
    Covariance P;
    Diffuse diffuse;
    int m, ld, p, d, prompt;

    real *X, *B;       /* (d + 1) x m and prompt x m */
    real *M, *K, *V;   /* of the current cell; K may point into a tape */
    real *sights;      /* B'z, and then the prompt gain */
    real *peak;        /* the largest P_jj so far, among the states that Z reads */
    real *reach;       /* (p + watched) x d, for track_sizes */
    real *y, *largest; /* CHUNK x p cells less their centre, and each series' largest |y| */
    real *centre;
    real *spare; /* d x (d + 1) */

    real unresolved, peak_inf; /* prompt directions left, and the largest F_inf so far */
    bool prompting;
    bool differentiating;

    Product determinant;
    real squares, cancellation, regular, resolved, exact, status, time;
    int64_t first, steps; /* the first problem in the lanes, and the longest one's length */
    int64_t step_cost, until_poll;
    bool interrupted;
} Filter;

typedef struct {
    Row z;
    real y, H, zPz;
    real given;     /* F given delta */
    real precision; /* its inverse; zero if the cell does not move P */
    real v, F;      /* the one-step error and its variance, once observed */
    mask seen, diffuse, regular;
} Cell;

static void filter_allocate(Filter *f, Arena *arena) {
    const int vectors = f->m + 1 + f->system.k;
    f->work.moves = TAKE(arena, real, f->call->entries[STSMC_T] + f->m, 1);
    f->work.rows = TAKE(arena, real, f->system.dense[STSMC_T] ? vectors : f->m, f->ld);
    cov_allocate(&f->P, f->m, f->call, arena);
    diffuse_allocate(&f->diffuse, f->d, arena);
    f->X = TAKE(arena, real, f->d + 1, f->ld);
    f->B = TAKE(arena, real, f->prompt, f->ld);
    f->M = TAKE(arena, real, 1, f->ld);
    f->K = TAKE(arena, real, 1, f->ld);
    f->V = TAKE(arena, real, 1, f->diffuse.ld);
    f->sights = TAKE(arena, real, 2, f->ld);
    f->peak = TAKE(arena, real, 1, f->ld);
    f->reach = TAKE(arena, real, f->p + f->call->system.watched, f->diffuse.ld);
    f->y = TAKE(arena, real, CHUNK, f->p);
    f->largest = TAKE(arena, real, 1, f->p);
    f->centre = TAKE(arena, real, 1, f->p);
    f->spare = TAKE(arena, real, f->d, f->diffuse.ld);
}

/* Records the first fault of each lane. */
static void fail(Filter *f, mask lanes, int status) {
    lanes &= f->status == 0;
    f->status = pick(lanes, splat(status), f->status);
    f->time = pick(lanes, splat((double)f->system.now), f->time);
}

/* Asks the caller, after about 2^23 operations, whether to stop. */
INLINE bool interrupted(Filter *f, int passes) {
    const stsmc_options *options = &f->call->options;
    if ((f->until_poll -= passes * f->step_cost) < 0) {
        f->until_poll = 1 << 23;
        f->interrupted |= options->interrupt && options->interrupt(options->context);
    }
    return f->interrupted;
}

/* Starts the problems from `first` on, in memory that is zero. */
static void filter_start(Filter *f, int64_t first) {
    System *s = &f->system;
    const Matrix *A = &s->matrix[STSMC_A];
    system_bind(s, first);
    f->first = first;
    f->d = f->diffuse.d = (int)f->call->system.diffuse - f->prompt;
    f->steps = 0;
    for (int l = 0; l < LANES; l++) {
        f->steps = s->length[l] > f->steps ? s->length[l] : f->steps;
        const int64_t problem = first + l < s->data->problems ? first + l : first;
        for (int i = 0; s->data->centre && i < f->p; i++)
            LANE(f->centre[i], l) = s->data->centre[problem * f->p + i];
    }
    for (int e = 0; e < A->count; e++) {
        const int j = A->col[e];
        real *column = j < f->prompt ? ROW(f->B, f->ld, j) : ROW(f->X, f->ld, j - f->prompt);
        column[A->row[e]] += A->value[e];
    }
    add_vector(ROW(f->X, f->ld, f->d), &s->matrix[STSMC_A1]);
    f->diffuse.e[f->d] = ONE;
    f->diffuse.open = f->d > 0;
    f->unresolved = splat(f->prompt);
    f->prompting = f->prompt > 0;
    f->determinant = (Product){.mantissa = ONE};
    f->squares = f->regular = f->resolved = f->exact = f->status = f->time = ZERO;
    f->peak_inf = f->cancellation = ZERO;
    if (!cov_add(&f->P, &s->matrix[STSMC_P1]))
        fail(f, unless(NONE), STSMC_INDEFINITE);
}

static void gather(Filter *f, int64_t t) {
    const System *s = &f->system;
    for (int l = 0; l < LANES; l++) {
        const int64_t left = (s->length[l] - t) * f->p, row = (s->start[l] + t) * f->p;
        for (int cell = 0; cell < CHUNK * f->p; cell++)
            LANE(f->y[cell], l) = cell < left ? s->data->y[row + cell] : NAN;
    }
}

INLINE void begin_step(Filter *f, int64_t t) {
    const Matrix *Z = &f->system.matrix[STSMC_Z];
    if ((t & (CHUNK - 1)) == 0)
        gather(f, t);
    seek(&f->system, t);
    for (int e = 0; e < Z->count; e++)
        f->peak[Z->col[e]] = larger(f->peak[Z->col[e]], cov_diagonal(&f->P, Z->col[e]));
}

/* Fills M and V for cell i. If it is missing, V_d is minus its prediction given delta. */
INLINE void predict(Filter *f, int i, Cell *c) {
    const System *s = &f->system;
    const real y = f->y[(s->now & (CHUNK - 1)) * f->p + i];
    c->z = row_of(s, STSMC_Z, i);
    c->seen = y == y;
    c->y = only(c->seen, y - f->centre[i]);
    c->H = cell_of(s, STSMC_H, i);
    c->zPz = cov_times(&f->P, &c->z, f->M);
    c->given = c->zPz + c->H;
    for (int j = 0; j < f->d; j++)
        f->V[j] = -row_dot(f->m, &c->z, ROW(f->X, f->ld, j));
    f->V[f->d] = c->y - cell_of(s, STSMC_D, i) - row_dot(f->m, &c->z, ROW(f->X, f->ld, f->d));
    if (f->diffuse.open)
        track_sizes(&f->diffuse, &c->z, f->X, f->ld, c->seen, ROW(f->reach, f->diffuse.ld, i));
}

/* Finds the lanes whose cell has F_inf > 0, and resolves a direction in those that see it.
 * Leaves the gain, zero in the other lanes, in the second row of `sights`. */
static mask resolve_prompt(Filter *f, const Cell *c) {
    real *sight = f->sights, *K = f->sights + f->ld, F_inf = ZERO;
    for (int j = 0; j < f->prompt; j++) {
        sight[j] = row_dot(f->m, &c->z, ROW(f->B, f->ld, j));
        F_inf += sight[j] * sight[j];
    }
    f->peak_inf = larger(f->peak_inf, only(c->seen, F_inf));
    const mask diffuse = (f->unresolved > 0) & (F_inf > NEGLIGIBLE * NEGLIGIBLE * f->peak_inf);
    const mask resolves = diffuse & c->seen;
    clear(f->m, K);
    if (!any(resolves))
        return diffuse;
    const real precision = inverse(resolves, F_inf);
    multiply_rows(1, f->prompt, f->m, f->ld, sight, f->B, K);
    scale(f->m, precision, K, K);
    for (int j = 0; j < f->prompt; j++)
        axpy(f->m, -sight[j], K, ROW(f->B, f->ld, j));
    cov_apply_gain(&f->P, c->H, c->given, f->M, K);
    multiply_in(&f->determinant, pick(resolves, F_inf, ONE));
    f->resolved += only(resolves, ONE);
    f->unresolved -= only(resolves, ONE);
    f->prompting = any(f->unresolved > 0);
    return diffuse;
}

/* Whether the cells' variances are the pivots of a correlated H, as at a diffuse first step. H may
 * be singular, and a small pivot then magnifies the rounding error of those after it. */
INLINE bool factoring_noise(const Filter *f) {
    return f->call->correlated && f->system.now == 0 && f->d > 0;
}

/* Judges the cells whose F cannot be told from zero. `size` is what F was computed from. */
static void judge_noiseless(Filter *f, int i, const Cell *c, mask lanes, real size) {
    const real *a = ROW(f->X, f->ld, f->d);
    const double elapsed = (double)(f->system.now + f->call->data.origin + 1);
    const real slack = 1e-9 * (f->largest[i] + row_size(&c->z, a)) +
                       4 * DBL_EPSILON * fabs(elapsed) * magnitude(f->centre[i]);
    const mask exact = lanes & unless(c->diffuse | c->regular);
    fail(f, lanes & unless((size == 0) | ((size > 1e-140) & (size < 1e140))), STSMC_OUT_OF_RANGE);
    const double negative = factoring_noise(f) ? -1e-6 : -1e-12;
    fail(f, lanes & ((c->H != 0) | (c->given < negative * size)), STSMC_INDEFINITE);
    fail(f, exact & unless(magnitude(c->v) <= slack), STSMC_IMPOSSIBLE);
    if (f->differentiating)
        fail(f, lanes & unless(exact), STSMC_NO_DERIVATIVE);
    f->exact += only(exact, ONE);
}

/* Takes in the cell that `predict` prepared. Leaves the gain in K, and V destroyed. */
INLINE void observe(Filter *f, int i, Cell *c) {
    real size = magnitude(c->H);
    for (int e = 0; e < c->z.count; e++)
        size += c->z.value[e] * c->z.value[e] * f->peak[c->z.col[e]];
    const double rounding = f->P.rooted          ? 256 * DBL_EPSILON * DBL_EPSILON
                            : factoring_noise(f) ? 2e-12
                                                 : 16 * DBL_EPSILON;
    const bool prompting = f->prompting;
    c->diffuse = prompting ? resolve_prompt(f, c) : NONE;
    const mask active = c->seen & unless(c->diffuse);
    const mask clear_of_zero =
        f->call->indefinite ? magnitude(c->given) > rounding * size
                            : (c->given > rounding * size) & (c->zPz >= -1e-3 * c->H) & (c->H >= 0);
    const mask noisy = active & clear_of_zero & (size > 1e-140) & (size < 1e140);
    c->precision = inverse(noisy, c->given);
    scale(f->m, c->precision, f->M, f->K);
    if (prompting)
        axpy(f->m, ONE, f->sights + f->ld, f->K);
    if (any(noisy))
        cov_observe(&f->P, c->H, f->M, c->precision);
    for (int j = 0; j <= f->d; j++)
        axpy(f->m, f->V[j], f->K, ROW(f->X, f->ld, j));

    real precision = c->precision;
    c->F = only(noisy, c->given);
    c->regular = noisy;
    if (f->d) {
        if (any(active & unless(noisy)))
            track_sizes(&f->diffuse, &c->z, f->X, f->ld, active & unless(noisy),
                        ROW(f->reach, f->diffuse.ld, i));
        const mask resolves = absorb(&f->diffuse, f->V, &c->F, active,
                                     ROW(f->reach, f->diffuse.ld, i), &f->determinant);
        f->resolved += only(resolves, ONE);
        c->diffuse |= resolves;
        c->regular = active & unless(resolves) & (c->F != 0);
        precision = inverse(c->regular, c->F);
    }
    c->v = f->V[f->d];
    multiply_in(&f->determinant, pick(c->regular, magnitude(c->F), ONE));
    f->squares += c->v * c->v * precision;
    f->regular += only(c->regular, ONE);
    f->cancellation = larger(f->cancellation, size * c->precision);
    f->largest[i] = larger(f->largest[i], magnitude(c->y));
    if (any((active & unless(noisy)) | (c->seen & unless(magnitude(c->v) <= DBL_MAX)))) {
        fail(f, magnitude(c->y) > DBL_MAX, STSMC_INFINITE_DATA);
        fail(f, c->seen & unless(magnitude(c->v) <= DBL_MAX), STSMC_OUT_OF_RANGE);
        judge_noiseless(f, i, c, active & unless(noisy), size);
    }
}

INLINE void move_state(Filter *f) {
    const System *s = &f->system;
    transit(s, &f->work, FORWARD, f->d + 1, f->X);
    if (f->prompting)
        transit(s, &f->work, FORWARD, f->prompt, f->B);
    add_vector(ROW(f->X, f->ld, f->d), &s->matrix[STSMC_C]);
}

INLINE void end_step(Filter *f) {
    const System *s = &f->system;
    move_state(f);
    cov_transit(&f->P, s, &f->work);
    if (!cov_add(&f->P, &s->matrix[STSMC_Q]))
        fail(f, unless(NONE), STSMC_INDEFINITE);
}

/* x = row i of X, whitened. */
static inline void whiten_state(Filter *f, int i, real *x) {
    for (int j = 0; j <= f->d; j++)
        f->V[j] = ROW(f->X, f->ld, j)[i];
    whiten(&f->diffuse, 1, f->V, x);
}

/* The number of lanes that hold a problem of their own. */
INLINE int lanes_in_use(const Filter *f) {
    const int64_t left = f->call->data.problems - f->first;
    return left < LANES ? (int)left : LANES;
}

/* Writes `count` values to each problem's place in an output, if the caller wants it. */
static void deliver(const Filter *f, const real *values, int count, double *output) {
    for (int l = 0; output && l < lanes_in_use(f); l++)
        for (int j = 0; j < count; j++)
            output[(f->first + l) * count + j] = LANE(values[j], l);
}

static void summarise(Filter *f) {
    const double log_2pi = 1.8378770664093454836;
    if (f->diffuse.open)
        complete_determinant(&f->diffuse, f->spare, &f->determinant);
    fail(f, unless(f->squares <= DBL_MAX), STSMC_OUT_OF_RANGE);
    for (int l = 0; l < lanes_in_use(f); l++) {
        stsmc_summary *summary = &f->call->output.summary[f->first + l];
        const double cancellation = LANE(f->cancellation, l);
        *summary = (stsmc_summary){.squares = LANE(f->squares, l),
                                   .cancellation = f->P.rooted ? sqrt(cancellation) : cancellation,
                                   .regular = (int64_t)LANE(f->regular, l),
                                   .resolved = (int64_t)LANE(f->resolved, l),
                                   .exact = (int64_t)LANE(f->exact, l),
                                   .status = (int64_t)LANE(f->status, l),
                                   .time = (int64_t)LANE(f->time, l)};
        summary->loglik = -0.5 * (log_2pi * (double)summary->regular + log_of(&f->determinant, l) +
                                  summary->squares);
        if (summary->status != STSMC_OK)
            summary->loglik = summary->status == STSMC_IMPOSSIBLE ? -INFINITY : NAN;
    }
}
