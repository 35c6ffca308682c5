/* Which problems the recursion takes, and their data as differenced columns.
 *
 * Column 0 is y. The regressors follow, and then a pulse for each gap: a pulse with a diffuse
 * coefficient takes its observation out of the likelihood exactly. */

enum { MOST_GAP_CELLS = 1 << 22 }; /* bounds the memory that the pulses take */

/* Whether the recursion is quicker than the general filter with this many columns. The times are in
 * nanoseconds a step, as measured on one processor; only their ratio matters. */
static bool is_quicker(const Call *call, int64_t steps, int64_t columns) {
    const stsmc_differenced *form = &call->differenced;
    const double m = (double)call->system.states, c = (double)columns, n = (double)steps + 1;
    const double carried = (double)(call->system.diffuse - call->system.prompt);
    const double q = (double)(form->order + call->stationary_states),
                 r = (double)call->stationary_states;
    const double start = 0.2 * (double)call->system.weights * r * r * (q + r);
    const double general = 150 + 15 * carried + 1.6 * m * (m + 2 * carried) / PER;
    return 0.5 * c * (q + 8 + c / 2 + c * c / n) / PER + start / n < general;
}

/* The most gaps that a problem of any length may have. */
static int most_gaps(const Call *call) {
    int gaps = 0;
    for (int step = 2048; step; step /= 2)
        if (gaps + step <= call->longest &&
            is_quicker(call, INT32_MAX, 1 + call->differenced.n_regressors + gaps + step))
            gaps += step;
    return gaps;
}

/* A problem's rows from its first observation to its last. Gaps beyond those change nothing. */
typedef struct {
    int64_t problem;
    int64_t start, length;
    int64_t skipped; /* rows before the first observation */
    int gaps;
    int64_t *gap; /* their steps */
} Stretch;

/* Fills in a stretch with room for `room` gaps. Returns false if it is left to the general filter.
 */
static bool find_stretch(const Call *call, int64_t problem, int room, Stretch *s) {
    const double *y = call->data.y + start_of(&call->data, problem);
    int64_t first = 0, end = length_of(&call->data, problem);
    while (first < end && isnan(y[first]))
        first++;
    while (first < end && isnan(y[end - 1]))
        end--;
    *s = (Stretch){problem, start_of(&call->data, problem) + first, end - first, first, 0, s->gap};
    for (int64_t t = first; t < end; t++) {
        if (t + 4 <= end && !isnan((y[t] + y[t + 1]) + (y[t + 2] + y[t + 3]))) {
            t += 3;
        } else if (isnan(y[t])) {
            if (s->gaps == room)
                return false;
            s->gap[s->gaps++] = t - first;
        }
    }
    const int64_t columns = 1 + call->differenced.n_regressors + s->gaps;
    return s->length - call->differenced.order - s->gaps > call->diffuse_regressors &&
           s->gaps * s->length * LANES <= MOST_GAP_CELLS && is_quicker(call, s->length, columns);
}

/* The problems in the lanes. Spare lanes repeat the first one. */
typedef struct {
    const Call *call;
    Stretch stretch[LANES];
    int count;
    int regressors, columns;
    int64_t steps; /* of the longest differenced series, in whole tiles */
    real length;   /* of each differenced series */
    real *weights; /* 1, then the k weights */
    Taps difference;
    pack *levels; /* scratch for one series, before it is differenced */
    int64_t work; /* since the last poll */
    bool interrupted;
} Group;

/* Asks the caller, after about 2^23 operations, whether to stop. */
static bool poll_after(Group *g, int64_t operations) {
    const stsmc_options *options = &g->call->options;
    if ((g->work += operations) > 1 << 23) {
        g->work = 0;
        g->interrupted |= options->interrupt && options->interrupt(options->context);
    }
    return g->interrupted;
}

static void group_allocate(Group *g, const Call *call, int gaps, int64_t steps, Arena *arena) {
    const int64_t d = call->differenced.order;
    g->call = call;
    g->regressors = (int)call->differenced.n_regressors;
    for (int l = 0; l < LANES; l++)
        g->stretch[l].gap = TAKE(arena, int64_t, gaps, 1);
    g->weights = TAKE(arena, real, call->system.weights + 1, 1);
    g->difference.lag = TAKE(arena, int, d + 1, 1);
    g->difference.value = TAKE(arena, real, d + 1, 1);
    g->levels = TAKE(arena, pack, steps + d + whole_tiles(call->stationary_states), 1);
}

/* Once a call. Differenced step t is step t + d of the data, so the taps lead and do not lag. */
static void group_arrange(Group *g) {
    const stsmc_differenced *form = &g->call->differenced;
    for (int64_t lag = 0; lag <= form->order; lag++)
        if (form->difference[lag] != 0) {
            g->difference.lag[g->difference.count] = (int)(form->order - lag);
            g->difference.value[g->difference.count++] = splat(form->difference[lag]);
        }
}

INLINE const Stretch *stretch_in(const Group *g, int lane) {
    return &g->stretch[lane < g->count ? lane : 0];
}

/* Completes a group whose `count` stretches are found. */
static void group_start(Group *g) {
    const int64_t k = g->call->system.weights, d = g->call->differenced.order;
    g->columns = 0;
    g->steps = 0;
    g->weights[0] = ONE;
    for (int l = 0; l < LANES; l++) {
        const Stretch *s = stretch_in(g, l);
        g->columns = (int)most(g->columns, 1 + g->regressors + s->gaps);
        g->steps = most(g->steps, whole_tiles(s->length - d));
        LANE(g->length, l) = (double)(s->length - d);
        for (int j = 0; j < k; j++)
            LANE(g->weights[j + 1], l) = g->call->data.weights[s->problem * k + j];
    }
}

/* How many columns are not yet all zero before a differenced step. */
static int columns_begun(const Group *g, int64_t end) {
    int gaps = 0;
    for (int l = 0; l < g->count; l++)
        while (gaps < g->stretch[l].gaps &&
               g->stretch[l].gap[gaps] < end + g->call->differenced.order)
            gaps++;
    return 1 + g->regressors + gaps;
}

/* Writes a wave from step `first` on to every WIDTH-th double of `out`, by a rotation a step. */
static void read_wave(const stsmc_regressor *wave, int64_t first, int64_t steps, double *out) {
    const double turn = 6.283185307179586477, angle = turn * wave->frequency;
    const double phase = turn * fmod(wave->frequency * (double)first + wave->phase, 1);
    const double cos_step = cos(angle), sin_step = sin(angle);
    double x = cos(phase), y = sin(phase);
    for (int64_t t = 0; t < steps; t++) {
        const double old = out[t * WIDTH] = x;
        x = cos_step * old - sin_step * y;
        y = sin_step * old + cos_step * y;
    }
}

/* Writes steps `from` to `to` of y or a regressor to every WIDTH-th double of `out`, which starts
 * at step `from`. A gap repeats the observation before it, which keeps the pulse's coefficient
 * small. */
static void read_column(const Call *call, const Stretch *s, int c, int64_t from, int64_t to,
                        double *out) {
    const stsmc_data *data = &call->data;
    const stsmc_regressor *regressor = c ? &call->differenced.regressors[c - 1] : NULL;
    if (regressor && regressor->value) {
        const int64_t cycle = regressor->steps;
        int64_t at = ((data->origin + s->skipped + from) % cycle + cycle) % cycle;
        for (int64_t t = from; t < to; t++, at = at + 1 < cycle ? at + 1 : 0)
            out[(t - from) * WIDTH] = regressor->value[at];
        return;
    }
    if (regressor && regressor->frequency != 0) {
        read_wave(regressor, s->skipped + from, to - from, out);
        return;
    }
    const int64_t stride = regressor ? data->columns : 1;
    const double *in = (regressor ? data->x + regressor->column : data->y) + s->start * stride;
    const double centre = !regressor && data->centre ? data->centre[s->problem] : 0;
    for (int64_t t = from; t < to; t++)
        out[(t - from) * WIDTH] = in[t * stride] - centre;
    for (int64_t i = 0, seen = 0; i < s->gaps && s->gap[i] < to; i++) {
        seen = i && s->gap[i - 1] == s->gap[i] - 1 ? seen : s->gap[i] - 1;
        if (s->gap[i] >= from)
            out[(s->gap[i] - from) * WIDTH] = in[seen * stride] - centre;
    }
}

/* out = phi(L) D(L) of pack k of the columns, from step `first` on. phi sees zeros before step 0.
 */
static void load_differences(Group *g, const Taps *phi, int k, int64_t first, int64_t steps,
                             pack *out) {
    const int64_t d = g->call->differenced.order, lead = whole_tiles(phi->count - 1);
    const int64_t from = most(first - lead, 0), to = first + steps + d;
    pack *levels = g->levels + (from - (first - lead));
    clear(lead + steps + d, g->levels);
    for (int i = 0; i < WIDTH; i++) {
        const Stretch *s = stretch_in(g, BY_LANES ? i : 0);
        const int c = BY_LANES ? k : k * PER + i, gap = c - 1 - g->regressors;
        if (gap < 0)
            read_column(g->call, s, c, from, least(to, s->length), (double *)levels + i);
        else if (gap < s->gaps && from <= s->gap[gap] && s->gap[gap] < to)
            levels[s->gap[gap] - from][i] = 1;
    }
    convolve(&g->difference, 1, first + steps - from, levels, lead ? levels : out);
    if (lead)
        convolve(phi, -1, steps, g->levels + lead, out);
}
