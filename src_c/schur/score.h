/* The score and the average information.
 *
 * With Pi = Sigma^-1 less the part that the regression explains, and u = Pi y,
 *
 *     2 dL = u' dSigma u - trace(Sigma^-1 dSigma) + sum_a variance_a b_a' dSigma b_a,
 *
 * where b_a is Sigma^-1 times what is left of column a. If p is the last column of Sigma^-1, scaled
 * to end in 1, and s_t = (t + 1)/n, the formula of Gohberg and Semencul makes the trace
 *
 *     (n/F_n) [ (s p)' dSigma (s p) - (p - s p)' dSigma (p - s p) ].
 *
 * So every term is the form of one column in a Toeplitz matrix, and the columns' products at each
 * lag serve all the weights. A stationary part's share of Sigma is N G N', and N' is applied to the
 * columns first, because it takes away the waves that Sigma^-1 magnifies most.
 *
 * The information is w_j' Pi w_k / 2, with w_j = dVar(y)/dweight_j u. */

typedef struct {
    int margin; /* zeros before and after each series */
    Panel B;    /* u, the b_a, and the two multiples of p */
    Panel W;    /* the working series w_j */
    Panel tail; /* scratch for three series of a stationary part */
    pack *products;
    real *fitted, *expected; /* for each weight in use: the score is their difference, over two */
    Table mix, cross, information;
    real *overlap;
} Score;

static void score_allocate(Score *s, const Likelihood *k, int columns, Arena *tape) {
    const int weights = (int)k->group.call->system.weights;
    s->products = TAKE(tape, pack, k->factor.q + k->autocovariance.r + LAG_TILE, 1);
    s->fitted = TAKE(tape, real, weights, 1);
    s->expected = TAKE(tape, real, weights, 1);
    s->mix = take_table(tape, columns, (int)most(columns + 2, weights));
    s->cross = take_table(tape, columns, weights);
    s->information = take_table(tape, weights, weights);
    s->overlap = TAKE(tape, real, weights, 1);
}

/* Fills B, by one pass forward to mix the errors and one backward to solve for them. */
static void solve_columns(Score *s, Likelihood *k) {
    const Group *g = &k->group;
    const int n = g->columns, count = packs(n + 2);
    s->mix.width = count;
    clear(n * count, s->mix.first);
    for (int a = 0; a < n; a++)
        for (int b = 0; b < n; b++)
            row(s->mix, a)[b] = row(k->regression.mix, b)[a];
    for (int j = 0; j < count; j++) {
        clear(s->margin, series(s->B, j) - s->margin);
        clear(s->margin, series(s->B, j) + g->steps);
    }
    real *p = column(s->B, n), *rest = column(s->B, n + 1);
    for (int64_t first = (g->steps - 1) / k->chunk * k->chunk; first >= 0; first -= k->chunk) {
        const int64_t steps = least(k->chunk, g->steps - first);
        combine(steps, section(k->E, first, 0), columns_begun(g, first + steps), s->mix, n, true,
                false, section(s->B, first, 0));
        for (int j = packs(n); j < packs(n + 1); j++)
            clear(steps, series(s->B, j) + first);
        for (int l = 0; l < LANES; l++) {
            const int64_t last = (int64_t)LANE(g->length, l) - 1;
            if (first <= last && last < first + steps)
                LANE(p[last * PER], l) = 1;
        }
        solve_backward(&k->factor, first, first + steps, s->B, packs(n + 1));
        if (interrupted(k, steps))
            return;
    }
    for (int j = 0; k->autocovariance.r && j < packs(n + 1); j++)
        convolve(&k->autocovariance.phi, 1, g->steps, series(s->B, j), series(s->B, j));
    if (PER > 1 && packs(n + 1) < count)
        clear(g->steps, series(s->B, count - 1));
    const real step = 1 / g->length;
    real done = ONE;
    for (int64_t t = 0; t < g->steps; t++, done += 1) {
        const real whole = p[t * PER], share = done * step;
        p[t * PER] = share * whole;
        rest[t * PER] = (1 - share) * whole;
    }
}

/* The multiple of column c's form that is in the expected part of the score. */
static real share_of(const Likelihood *k, int c) {
    const Group *g = &k->group;
    if (c < g->columns)
        return -k->regression.variance[c];
    return (c == g->columns ? g->length : -g->length) / *u_at(&k->factor, g->steps);
}

/* Adds the forms in a table of slopes, for the columns of pack j and their lagged values. */
static void add_forms(Score *s, const Likelihood *k, int j, Table slopes, int lags, int64_t steps,
                      const pack *now, const pack *past) {
    clear(lags + LAG_TILE - 1, s->products);
    for (int64_t first = 0; first < steps; first += k->chunk)
        add_lagged_products(least(k->chunk, steps - first), now + first, past + first, lags,
                            s->products);
    for (int c = j * PER; c < least((j + 1) * PER, k->group.columns + 2); c++) {
        const real share = c ? 2 * share_of(k, c) : splat(2);
        for (int n = 0; n < k->autocovariance.n_used; n++) {
            real form = ZERO;
            for (int h = 0; h < lags; h++)
                form += row(slopes, h)[n] * ((const real *)&s->products[h])[c % PER];
            (c ? s->expected : s->fitted)[n] += share * form;
        }
    }
}

/* The series of a stationary part, which start `lead` steps before the differenced ones. */
typedef struct {
    int64_t lead, steps;
    int margin;
    pack *filtered, *scratch, *divided;
} Tail;

/* Returns N'b, and that over phi(L)^2, for pack j of B. */
static Tail filter_part(const Score *s, const Likelihood *k, const Stationary *part, int j) {
    const int64_t lead = whole_tiles(k->autocovariance.d);
    const Panel tail = section(s->tail, -lead, 0);
    const Tail t = {lead,
                    lead + k->group.steps,
                    s->margin - (int)lead,
                    series(tail, 0),
                    series(tail, 1),
                    series(tail, 2)};
    convolve(&part->filter, 1, t.steps, series(s->B, j) - lead, t.filtered);
    divide_by_phi_squared(part, 1, t.steps, t.margin, t.filtered, t.scratch, t.divided);
    return t;
}

/* Adds the score's terms from the columns of pack j. */
static void score_columns(Score *s, const Likelihood *k, int j) {
    const Autocovariance *a = &k->autocovariance;
    add_forms(s, k, j, a->slopes, a->d + 1, k->group.steps, series(s->B, j), series(s->B, j));
    for (int i = 0; i < a->n_parts; i++) {
        const Stationary *part = &a->parts[i];
        const Tail t = filter_part(s, k, part, j);
        add_forms(s, k, j, part->slopes, 2 * part->r + 1, t.steps, t.filtered, t.divided);
    }
}

/* A prior variance tau adds tau x x' to Var(y). Adds its score, and sets `mix` to the multiples of
 * the columns that are in the working series. Returns whether there is any. */
static bool add_priors(Score *s, const Likelihood *k) {
    const Autocovariance *a = &k->autocovariance;
    const Regression *r = &k->regression;
    const Group *g = &k->group;
    bool found = false;
    s->mix.width = packs(a->n_used);
    clear((1 + g->regressors) * s->mix.width, s->mix.first);
    for (int c = 1; c <= g->regressors; c++) {
        const stsmc_regressor *regressor = with_prior(g, c);
        if (!regressor || !regressor->weight)
            continue;
        int n = 0;
        while (a->used[n] != regressor->weight)
            n++;
        const real x_Pi_y = row(r->G, 0)[c];
        real x_Pi_x = r->square[c];
        for (int b = 1; b < g->columns; b++)
            x_Pi_x -= r->variance[b] * row(r->G, b)[c] * row(r->G, b)[c];
        s->fitted[n] += regressor->variance * x_Pi_y * x_Pi_y;
        s->expected[n] += regressor->variance * x_Pi_x;
        row(s->mix, c)[n] = regressor->variance * x_Pi_y;
        found = true;
    }
    return found;
}

/* Fills W with Phi dSigma u. */
static void make_working_series(Score *s, const Likelihood *k) {
    const Autocovariance *a = &k->autocovariance;
    const int64_t steps = k->group.steps;
    const real *u = column(s->B, 0);
    multiply_band(steps, a->slopes, a->d + 1, a->n_used, u, u, false, s->W);
    for (int i = 0; i < a->n_parts; i++) {
        const Stationary *part = &a->parts[i];
        const Tail t = filter_part(s, k, part, 0);
        const int64_t reach = whole_tiles(2 * part->r);
        pack *past = t.divided + t.lead, *future = t.filtered + t.lead;
        divide_by_phi_squared(part, -1, t.steps, t.margin, t.filtered, t.scratch, t.filtered);
        convolve(&part->filter, -1, reach + steps, past - reach, past - reach);
        convolve(&part->filter, -1, steps + reach, future, future);
        multiply_band(steps, part->slopes, 2 * part->r + 1, a->n_used, (real *)past, (real *)future,
                      true, s->W);
    }
    for (int j = 0; a->r && j < packs(a->n_used); j++) {
        clear(a->r, series(s->W, j) - a->r);
        convolve(&a->phi, -1, steps, series(s->W, j), series(s->W, j));
    }
}

/* Leaves twice the information in the lower triangle of its table. */
static void information_pass(Score *s, Likelihood *k, bool priors) {
    const Group *g = &k->group;
    const Regression *r = &k->regression;
    const int used = k->autocovariance.n_used;
    make_working_series(s, k);
    for (int64_t first = 0; first < g->steps && !interrupted(k, k->chunk); first += k->chunk)
        solve_forward(&k->factor, 0, first, least(first + k->chunk, g->steps), s->W, used);
    clear(g->columns * s->cross.width, s->cross.first);
    clear(used * s->information.width, s->information.first);
    for (int64_t first = 0; first < g->steps; first += k->chunk) {
        const int64_t steps = least(k->chunk, g->steps - first);
        const Panel E = section(k->E, first, 0), W = section(s->W, first, 0);
        if (priors)
            combine(steps, E, 1 + g->regressors, s->mix, used, false, true, W);
        add_cross_products(steps, k->factor.F + first, W, used, W, used, s->information);
        if (g->columns > 1)
            add_cross_products(steps, k->factor.F + first, E, columns_begun(g, first + steps), W,
                               used, s->cross);
    }
    for (int a = 1; a < g->columns; a++)
        for (int i = 0; i < used; i++) {
            s->overlap[i] = ZERO;
            for (int b = 1; b <= a; b++)
                s->overlap[i] += row(r->mix, a)[b] * row(s->cross, b)[i];
            for (int j = 0; j <= i; j++)
                row(s->information, i)[j] -= r->variance[a] * s->overlap[i] * s->overlap[j];
        }
}

static void score_pass(Score *s, Likelihood *k) {
    const Group *g = &k->group;
    const Autocovariance *a = &k->autocovariance;
    for (int i = 0; i < a->n_parts; i++)
        find_slopes(&a->parts[i], a->used, a->n_used);
    solve_columns(s, k);
    for (int n = 0; n < k->autocovariance.n_used; n++)
        s->fitted[n] = s->expected[n] = ZERO;
    for (int j = 0; j < packs(g->columns + 2) && !interrupted(k, g->steps / g->columns); j++)
        score_columns(s, k, j);
    const bool priors = add_priors(s, k);
    if (g->call->output.information && !g->interrupted)
        information_pass(s, k, priors);
}

/* Writes one lane's derivatives to those outputs that the caller wants. */
static void deliver_score(const Score *s, const Likelihood *likelihood, int lane) {
    const Autocovariance *a = &likelihood->autocovariance;
    const Call *call = likelihood->group.call;
    const stsmc_output *out = &call->output;
    const int64_t k = call->system.weights, at = likelihood->group.stretch[lane].problem * k;
    for (int64_t j = 0, n = 0; j < k; j++) {
        const bool used = n < a->n_used && a->used[n] == j + 1;
        const double fitted = used ? LANE(s->fitted[n], lane) : 0;
        if (out->score)
            out->score[at + j] = used ? 0.5 * (fitted - LANE(s->expected[n], lane)) : 0;
        if (out->d_squares)
            out->d_squares[at + j] = -fitted;
        n += used;
    }
    if (!out->information)
        return;
    double *information = out->information + at * k;
    for (int64_t i = 0; a->n_used < k && i < k * k; i++)
        information[i] = 0;
    for (int i = 0; i < a->n_used; i++)
        for (int j = 0; j <= i; j++) {
            const int64_t first = a->used[i] - 1, second = a->used[j] - 1;
            information[first * k + second] = information[second * k + first] =
                0.5 * LANE(row(s->information, i)[j], lane);
        }
}
