/* The pass forward over the data, which gives the log-likelihood. */

typedef struct {
    Group group;
    Autocovariance autocovariance;
    Factor factor;
    Regression regression;
    Panel E; /* each column's one-step errors over their variances */
    bool scoring;
    int64_t chunk; /* the steps that are worked on at a time, so as to stay in the cache */
} Likelihood;

/* Counts the work of some steps, and returns whether the caller wants to stop. */
static bool interrupted(Likelihood *k, int64_t steps) {
    const int columns = k->group.columns;
    return poll_after(&k->group, steps * (k->factor.q + columns + 16) * packs(columns + 4));
}

/* Makes the end of a chunk the history of the next. */
static void slide(Likelihood *k) {
    factor_slide(&k->factor, k->chunk);
    for (int j = 0; j < packs(k->group.columns); j++)
        for (int64_t t = -k->factor.q; t < 0; t++)
            series(k->E, j)[t] = series(k->E, j)[t + k->chunk];
}

/* Near a unit root, the derivatives in a stationary part's T and P z are large and nearly cancel
 * in the caller's chain rule. The information loses the fourth power of g_0 / F by that. */
static mask informative(const Likelihood *k) {
    const Autocovariance *a = &k->autocovariance;
    mask fine = unless(NONE);
    for (int i = 0; k->scoring && k->group.call->output.information && i < a->n_parts; i++)
        if (a->parts[i].reshaped)
            fine &= a->parts[i].g[0] < 300 * *u_at(&k->factor, k->factor.last);
    return fine;
}

/* Returns the lanes whose results can be trusted. The score needs every step of the factor and of
 * the errors; the likelihood alone keeps only a chunk of them. */
static mask likelihood_pass(Likelihood *k) {
    Group *g = &k->group;
    Factor *f = &k->factor;
    mask valid = find_autocovariance(&k->autocovariance, g);
    if (k->scoring) /* which divides by phi twice */
        valid &= k->autocovariance.gain * k->autocovariance.gain < MOST_MAGNIFICATION;
    factor_start(f, &k->autocovariance, valid);
    regression_start(&k->regression, g);
    for (int64_t first = 0; first < g->steps; first += k->chunk) {
        const int64_t steps = least(k->chunk, g->steps - first), at = k->scoring ? first : 0;
        const int begun = columns_begun(g, first + steps);
        if (first && !k->scoring)
            slide(k);
        factor_steps(f, g->length - (double)(first - at), at, at + steps);
        if (!any(f->sound) || interrupted(k, steps))
            return NONE;
        for (int j = 0; j < packs(g->columns); j++)
            if (j < packs(begun))
                load_differences(g, &k->autocovariance.phi, j, first, steps, series(k->E, j) + at);
            else
                clear(steps, series(k->E, j) + at);
        solve_forward(f, at - first, at, at + steps, k->E, begun);
        const Panel E = section(k->E, at, 0);
        add_cross_products(steps, f->F + at, E, begun, E, begun, k->regression.G);
    }
    regress(&k->regression, g, k->scoring);
    return f->sound & k->regression.sound & informative(k);
}

static stsmc_summary summary_of(const Likelihood *k, int lane) {
    const double log_2pi = 1.8378770664093454836;
    const Group *g = &k->group;
    const Call *call = g->call;
    const Stretch *s = &g->stretch[lane];
    const int64_t resolved = call->differenced.order + call->diffuse_regressors;
    const int64_t regular = s->length - s->gaps - resolved;
    const double squares = LANE(row(k->regression.G, 0)[0], lane);
    const double determinant =
        log_determinant(&k->factor, g->length, lane) + log_of(&k->regression.determinant, lane);
    return (stsmc_summary){.loglik = call->differenced.constant -
                                     0.5 * (log_2pi * (double)regular + determinant + squares),
                           .squares = squares,
                           .cancellation = LANE(k->autocovariance.size, lane) /
                                           LANE(*u_at(&k->factor, k->factor.last), lane),
                           .regular = regular,
                           .resolved = resolved};
}
