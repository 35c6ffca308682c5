/* The autocovariances gamma_h of the differenced series. Beyond lag d only the stationary parts are
 * left, so the product phi(L) of their polynomials takes gamma away beyond lag q = d + r. */

typedef struct {
    int d, r;
    real *gamma; /* q + 1 */
    real size;   /* of the terms that gamma_0 is the sum of, which sets its rounding error */
    Taps phi;
    real gain;    /* by how much multiplying by phi and then dividing by it magnifies rounding */
    real *recent; /* r of scratch */

    int n_parts;
    Stationary *parts;
    int n_used, *used; /* the weights that the form reads, counted from 1 */
    Table slopes;      /* (d + 1) x used: of the moving average's gamma_h, halved at lag 0 */
} Autocovariance;

/* Of a part's output: enough for gamma, and for the part's own slopes. */
static int lags_of_part(const Autocovariance *a) {
    return 2 * (a->d + a->r) + 1;
}

static void autocovariance_allocate(Autocovariance *a, const Call *call, Arena *arena) {
    a->d = (int)call->differenced.order;
    a->r = (int)call->stationary_states;
    a->gamma = TAKE(arena, real, a->d + a->r + 1, 1);
    a->phi = take_taps(arena, a->r + 1);
    a->recent = TAKE(arena, real, a->r, 1);
    a->n_parts = (int)call->differenced.n_parts;
    a->parts = TAKE(arena, Stationary, a->n_parts, 1);
    for (int i = 0; i < a->n_parts; i++) {
        const Stationary part = take_stationary(call, i, lags_of_part(a), arena);
        if (a->parts)
            a->parts[i] = part;
    }
    a->used = TAKE(arena, int, call->system.weights, 1);
    a->slopes = take_table(arena, a->d + 1, (int)call->system.weights);
}

/* Once a call, in memory that was zero. */
static void autocovariance_arrange(Autocovariance *a, const Call *call) {
    const stsmc_differenced *form = &call->differenced;
    for (int i = 0; i <= a->r; i++)
        a->phi.lag[i] = i;
    for (int i = 0; i < a->n_parts; i++)
        stationary_arrange(&a->parts[i], a->d, call->system.weights);
    for (int j = 1; j <= call->system.weights; j++) {
        bool used = has_entries(form->autocovariance, j, a->d + 1);
        for (int i = 0; i < a->n_parts; i++)
            used |= reads_weight(&a->parts[i], j);
        for (int64_t i = 0; i < form->n_regressors; i++)
            used |= form->regressors[i].weight == j;
        if (!used)
            continue;
        for (int h = 0; call->task == STSMC_SCORE && h <= a->d; h++)
            row(a->slopes, h)[a->n_used] =
                splat(form->autocovariance[j * (a->d + 1) + h] * (h ? 1 : 0.5));
        a->used[a->n_used++] = j;
    }
}

/* The product of the norms of phi(z) and of 1/phi(z) over the length of the series, but for the
 * factor 2 that even one lag can give. */
static real gain_of(const Autocovariance *a, real length) {
    real *recent = a->recent, gain = ONE, norm = ONE;
    for (int i = 0; i < a->r; i++) {
        recent[i] = i ? ZERO : ONE;
        norm += magnitude(a->phi.value[i + 1]);
    }
    for (mask going = a->r ? length > 1 : NONE; any(going); length -= 1) {
        real next = ZERO, size = ZERO;
        for (int i = a->r - 1; i >= 0; i--) {
            next -= a->phi.value[i + 1] * recent[i];
            size += magnitude(recent[i]);
            recent[i] = i ? recent[i - 1] : next;
        }
        gain += only(going, magnitude(next));
        going &= (length > 2) & (size > 1e-4 * gain);
    }
    return gain * larger(ONE, norm / 2);
}

/* Adds a part's g, filtered by N, to gamma. */
static void add_part(Autocovariance *a, const Stationary *part) {
    for (int l = -a->d; l <= a->d; l++) {
        const double lagged = part->filter_lagged[abs(l)];
        if (lagged == 0)
            continue;
        a->size += magnitude(lagged * part->g[abs(l)]);
        for (int h = 0; h <= a->d + a->r; h++)
            a->gamma[h] += lagged * part->g[abs(h + l)];
    }
    multiply_by(&part->phi, a->r + 1, a->phi.value);
}

/* Sets gamma and phi. Returns the lanes in which no variance is negative or out of range. */
static mask find_autocovariance(Autocovariance *a, const Group *g) {
    const double *table = g->call->differenced.autocovariance;
    const int64_t k = g->call->system.weights;
    mask valid = unless(NONE);
    weigh(table, g->weights, k, a->d + 1, a->gamma);
    for (int64_t j = 0; j <= k; j++)
        valid &= g->weights[j] * table[j * (a->d + 1)] >= 0;
    a->size = a->gamma[0];
    a->phi.value[0] = ONE;
    for (int i = 1; i <= a->r; i++)
        a->gamma[a->d + i] = a->phi.value[i] = ZERO;
    for (int i = 0; i < a->n_parts; i++) {
        stationary_start(&a->parts[i], g->weights, k, lags_of_part(a));
        valid &= a->parts[i].g[0] >= 0;
        add_part(a, &a->parts[i]);
    }
    a->gain = gain_of(a, g->length);
    return valid & (a->size > 1e-100) & (a->size < 1e100);
}
