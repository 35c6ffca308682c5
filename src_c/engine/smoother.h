/* The filter with its reports, and the smoother. With r and N taken between two steps,
 *
 *     W a^ = W a_{t|t} + W P_{t|t} T'r,   Var = W P_{t|t} W' - W P_{t|t} T'N T P_{t|t} W',
 *
 * so only the loadings P_{t|t} W' are kept: O(n m) for each watched row. */

typedef struct {
    double *loadings, *means; /* a step, as `watch` gives them */
    RootSmoother root;
} Smoother;

static void smoother_allocate(Smoother *s, const Filter *f, Arena *arena, Arena *tape) {
    const int64_t rows = f->call->longest * f->call->system.watched;
    s->loadings = TAKE(tape, double, rows, f->ld);
    s->means = TAKE(tape, double, rows, f->diffuse.ld);
    if (f->P.rooted)
        root_smoother_allocate(&s->root, f, arena, tape);
}

INLINE double *loadings_at(const Filter *f, const Smoother *s) {
    return ROW(s->loadings, f->ld, f->system.now * f->call->system.watched);
}

INLINE double *means_at(const Filter *f, const Smoother *s) {
    return ROW(s->means, f->diffuse.ld, f->system.now * f->call->system.watched);
}

/* `b` and `s` are NULL unless the smoother follows. */
static void report_pass(Filter *f, Steady *steady, Report *r, Backward *b, Smoother *s) {
    const stsmc_output *out = &f->call->output;
    const int watched = (int)f->call->system.watched;
    const bool smoothing = s && out->smoothed, dragging = smoothing && f->P.rooted;
    for (int64_t t = 0; t < f->steps && !interrupted(f, 1 + watched); t++) {
        if (t == steady->next && (t = run_steady(f, steady, r, t)) == f->steps)
            break;
        begin_step(f, t);
        if (out->predicted)
            report_watched(f, r, out->predicted, out->predicted_cov);
        for (int i = 0; i < f->p; i++) {
            Cell cell;
            predict(f, i, &cell);
            observe_on_tape(f, b, i, &cell);
            record_gain(f, steady, i, &cell);
            report_cell(f, r, i, &cell);
            if (dragging)
                record_head(f, &s->root, i);
        }
        if (out->filtered)
            report_watched(f, r, out->filtered, out->filtered_cov);
        if (smoothing)
            watch(f, loadings_at(f, s), means_at(f, s));
        if (dragging)
            record_kept(f, &s->root);
        else if (smoothing)
            watched_cov(f, loadings_at(f, s),
                        slot_of(f, r, watched, out->smoothed, out->smoothed_cov));
        end_step(f);
        if (dragging)
            record_forgotten(f, &s->root);
    }
    if (out->final_state)
        report_final(f, r);
}

static void smooth_watched(Filter *f, Backward *b, Report *r, const double *loadings, Slot slot) {
    /* Many rows are worth one matrix product, for which N must be whole. */
    const bool many = slot.k > 6;
    if (many) {
        sym_mirror(f->m, b->N, true);
        multiply(slot.k, f->m, false, loadings, b->N, r->loadings);
    }
    for (int a = 0; !many && a < slot.k; a++)
        sym_times(f->m, b->N, ROW(loadings, f->ld, a), ROW(r->loadings, f->ld, a), f->P.sums);
    for (int j = 0; j <= f->d; j++)
        for (int a = 0; a < slot.k; a++) {
            double *mean = ROW(r->means, f->diffuse.ld, a);
            mean[j] += dot(f->m, ROW(loadings, f->ld, a), ROW(b->r, f->ld, j));
        }
    EACH_PAIR (slot, i, j) {
        *cov_in(slot, i, j) -= dot(f->m, ROW(loadings, f->ld, i), ROW(r->loadings, f->ld, j));
    }
}

/* G r, and G N G' less the part due to delta. */
static void smooth_shocks(Filter *f, const Backward *b, Report *r, Slot slot) {
    for (int a = 0; a < slot.k; a++) {
        const Row g = row_of(&f->system, STSMC_G, a);
        sym_times_row(f->m, b->N, &g, ROW(r->loadings, f->ld, a), f->P.sums);
        for (int j = 0; j <= f->d; j++)
            ROW(r->means, f->diffuse.ld, a)[j] = row_dot(f->m, &g, ROW(b->r, f->ld, j));
        for (int other = slot.full ? 0 : a; other <= a; other++)
            *cov_in(slot, a, other) = row_dot(f->m, &g, ROW(r->loadings, f->ld, other));
        r->unknown[a] = false;
    }
    publish(f, r, -1, slot);
}

static void smooth_pass(Filter *f, Report *r, Backward *b, Smoother *s) {
    const stsmc_output *out = &f->call->output;
    const stsmc_system *system = &f->call->system;
    for (int64_t t = f->steps - 1; t >= 0 && !interrupted(f, 2 + (int)system->watched); t--) {
        seek(&f->system, t);
        if (out->shock)
            smooth_shocks(f, b, r, slot_of(f, r, system->shocks, out->shock, out->shock_cov));
        step_back(f, b);
        if (out->smoothed) {
            const Slot slot = slot_of(f, r, system->watched, out->smoothed, out->smoothed_cov);
            whiten_watched(f, r, means_at(f, s));
            if (f->P.rooted)
                root_smooth_watched(f, &s->root, r, loadings_at(f, s), slot);
            else
                smooth_watched(f, b, r, loadings_at(f, s), slot);
            publish(f, r, 1, slot);
        }
        for (int i = f->p - 1; i >= 0; i--) {
            const double D = cell_back(f, b, i);
            if (out->error) {
                out->error[(r->row + t) * f->p + i] = b->u[f->d];
                out->error_variance[(r->row + t) * f->p + i] = D;
            }
        }
        if (out->smoothed && f->P.rooted && t > 0)
            root_step_back(f, b, &s->root);
    }
}
