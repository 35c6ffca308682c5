/* Reports of the filter: each cell's prediction, the watched W a, and the final state. */

typedef struct {
    int k;            /* the most rows of W, G or the identity */
    int64_t row;      /* of the outputs, at which the current problem starts */
    double *loadings; /* k x m: P w, or S w in the square-root form */
    double *raw;      /* watched x (d + 1): w'X */
    double *means;    /* k x (d + 1): the same, whitened */
    double *weighted; /* d + 1 */
    bool *unknown;    /* k */
} Report;

static void report_allocate(Report *r, const Filter *f, Arena *arena) {
    const stsmc_system *system = &f->call->system;
    r->k = (int)(system->watched > system->shocks ? system->watched : system->shocks);
    r->k = r->k > f->m ? r->k : f->m;
    r->loadings = TAKE(arena, double, r->k, f->ld);
    r->raw = TAKE(arena, double, system->watched, f->diffuse.ld);
    r->means = TAKE(arena, double, r->k, f->diffuse.ld);
    r->weighted = TAKE(arena, double, 1, f->diffuse.ld);
    r->unknown = TAKE(arena, bool, 1, r->k);
}

/* Where the current step goes in an output with k means, or k or k x k covariances, a step. */
typedef struct {
    int k;
    bool full;
    double *mean, *cov;
} Slot;

static Slot slot_of(const Filter *f, const Report *r, int64_t k, double *mean, double *cov) {
    const bool full = f->call->options.full_cov;
    const int64_t row = r->row + f->system.now;
    return (Slot){(int)k, full, mean + row * k, cov + row * (full ? k * k : k)};
}

/* Runs over the pairs b <= a that a slot holds. */
#define EACH_PAIR(slot, a, b)                                                                      \
    for (int a = 0; a < (slot).k; a++)                                                             \
        for (int b = (slot).full ? 0 : a; b <= a; b++)

INLINE double *cov_in(Slot slot, int a, int b) {
    return slot.cov + (slot.full ? (ptrdiff_t)a * slot.k + b : a);
}

/* Takes the loadings and the raw means of W a. */
static void watch(Filter *f, double *loadings, double *means) {
    for (int a = 0; a < f->call->system.watched; a++) {
        const Row w = row_of(&f->system, STSMC_W, a);
        double *loading = ROW(loadings, f->ld, a), *mean = ROW(means, f->diffuse.ld, a);
        clear(f->ld, loading);
        clear(f->diffuse.ld, mean);
        if (f->P.rooted)
            root_loadings(&f->P.root, &w, loading);
        else
            cov_times(&f->P, &w, loading);
        add_row_dots(f->m, &w, f->d + 1, f->X, mean);
        if (f->diffuse.open)
            track_sizes(&f->diffuse, &w, f->X, f->ld, NONE, ROW(f->reach, f->diffuse.ld, f->p + a));
    }
}

/* Sets a slot's covariance to W P W'. */
static void watched_cov(const Filter *f, const double *loadings, Slot slot) {
    EACH_PAIR (slot, a, b) {
        const Row w = row_of(&f->system, STSMC_W, a);
        const double *other = ROW(loadings, f->ld, b);
        *cov_in(slot, a, b) =
            f->P.rooted ? dot(f->m, ROW(loadings, f->ld, a), other) : row_dot(f->m, &w, other);
    }
}

/* Whitens the raw means of W a into r->means, which destroys them, and notes the unknown ones. */
static void whiten_watched(Filter *f, Report *r, double *raw) {
    const int ldc = f->diffuse.ld, watched = (int)f->call->system.watched;
    whiten(&f->diffuse, watched, raw, r->means);
    for (int a = 0; a < watched; a++)
        r->unknown[a] =
            is_unknown(&f->diffuse, ROW(r->means, ldc, a), ROW(f->reach, ldc, f->p + a));
}

/* Completes a slot from r->means: adds `sign` times the covariance due to delta. */
static void publish(const Filter *f, Report *r, double sign, Slot slot) {
    const int ldc = f->diffuse.ld;
    for (int a = 0; a < slot.k; a++) {
        const double *x = ROW(r->means, ldc, a);
        slot.mean[a] = r->unknown[a] ? NAN : x[f->d];
        for (int j = 0; j < f->d; j++)
            r->weighted[j] = sign * f->diffuse.e[j] * x[j];
        for (int b = slot.full ? 0 : a; b <= a; b++) {
            double *cov = cov_in(slot, a, b);
            if (r->unknown[a] || r->unknown[b])
                *cov = a == b ? INFINITY : NAN;
            else if (f->d)
                *cov += dot(f->d, r->weighted, ROW(r->means, ldc, b));
            *cov_in(slot, b, a) = *cov;
        }
    }
}

static void report_watched(Filter *f, Report *r, double *mean, double *cov) {
    const Slot slot = slot_of(f, r, f->call->system.watched, mean, cov);
    watch(f, r->loadings, r->raw);
    watched_cov(f, r->loadings, slot);
    whiten_watched(f, r, r->raw);
    publish(f, r, 1, slot);
}

/* Reports a cell after `observe`, which leaves the V of a missing one as it was. */
static void report_cell(Filter *f, const Report *r, int i, Cell *c) {
    const stsmc_output *output = &f->call->output;
    const int64_t at = (r->row + f->system.now) * f->p + i;
    Diffuse *g = &f->diffuse;
    if (f->call->task == STSMC_LOGLIK)
        return;
    if (!c->seen) {
        whiten(g, 1, f->V, g->x);
        c->diffuse |= is_unknown(g, g->x, ROW(f->reach, g->ld, i));
        c->v = g->x[f->d];
        c->F = fmax(c->given, c->H) + spread(g, g->x, g->x);
    }
    if (output->prediction) {
        output->prediction[at] = c->diffuse ? NAN : c->y - c->v;
        output->variance[at] = c->diffuse ? INFINITY : c->F;
    }
}

/* In the steady state, the covariance is that of a cycle ago. */
static void repeat_watched(const Filter *f, const Report *r, int64_t cycle, double *mean,
                           double *cov) {
    const Slot slot = slot_of(f, r, f->call->system.watched, mean, cov);
    const int64_t size = slot.full ? (int64_t)slot.k * slot.k : slot.k;
    for (int a = 0; a < slot.k; a++) {
        const Row w = row_of(&f->system, STSMC_W, a);
        slot.mean[a] = row_dot(f->m, &w, f->X);
    }
    memcpy(slot.cov, slot.cov - cycle * size, (size_t)size * sizeof *cov);
}

/* Runs in the steady state, if the filter is in it at step t. Returns the step at which that ends.
 */
static int64_t run_steady(Filter *f, Steady *s, const Report *r, int64_t t) {
    const stsmc_output *out = &f->call->output;
    const int64_t first = t, end = t + steady_check(f, s, t);
    for (; t < end && !interrupted(f, 1); t++) {
        seek(&f->system, t);
        if (out->predicted)
            repeat_watched(f, r, s->cycle, out->predicted, out->predicted_cov);
        for (int i = 0; i < f->p; i++) {
            Cell cell;
            steady_cell(f, s, i, (t - first) % s->cycle * f->p + i, &cell);
            report_cell(f, r, i, &cell);
        }
        if (out->filtered)
            repeat_watched(f, r, s->cycle, out->filtered, out->filtered_cov);
        move_state(f);
    }
    gather(f, t - t % CHUNK);
    return t;
}

static void report_final(Filter *f, Report *r) {
    const int m = (int)f->call->system.states;
    const Slot slot = {m, true, f->call->output.final_state + f->first * m,
                       f->call->output.final_cov + f->first * m * m};
    for (int a = 0; a < m; a++) {
        cov_column(&f->P, a, f->M);
        for (int b = 0; b <= a; b++)
            *cov_in(slot, a, b) = f->M[b];
        whiten_state(f, a, ROW(r->means, f->diffuse.ld, a));
        r->unknown[a] = f->prompting || f->diffuse.open;
    }
    publish(f, r, 1, slot);
}
