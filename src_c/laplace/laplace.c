/* The public functions for observations that are not Gaussian. */
#include "../call.h"
#include "../engine/arena.h"

#include "families.h"
#include "search.h"
#include "mode.h"
#include "likelihood.h"

/* The engine is sized before there is room to list the two terms of H; they take less than this. */
enum { ROOM_FOR_H = 1 << 14 };

static bool is_family(int family) {
    return STSMC_POISSON <= family && family <= STSMC_STUDENT;
}

static bool density_fits(const stsmc_density *density, const Call *call) {
    for (int i = 0; i < 2; i++) {
        const int64_t most = i < dispersions_of(density->family) ? call->system.weights : 0;
        if (density->weight[i] < 0 || density->weight[i] > most)
            return false;
    }
    return is_family(density->family) && call->system.series == 1 && density->column >= 0 &&
           density->column <= call->data.columns &&
           !(density->family == STSMC_STUDENT && call->options.square_root);
}

static int check(Search *s, const stsmc_system *system, const stsmc_density *density,
                 const stsmc_data *data, const stsmc_options *options) {
    memset(s, 0, sizeof *s);
    const int status = stsmc_check(&s->given, STSMC_SCORE, system, data, options);
    if (status != STSMC_OK || !density)
        return status != STSMC_OK ? status : STSMC_BAD_ARGUMENT;
    adopt(&s->density, sizeof s->density, density, density->size);
    if (!density_fits(&s->density, &s->given))
        return STSMC_BAD_ARGUMENT;
    /* One layout for all iterations, however few problems are left in them. */
    const int64_t problems = s->given.data.problems;
    int32_t *layout = &s->given.options.layout;
    if (*layout == STSMC_BEST_LAYOUT)
        *layout = problems > 2 && s->given.system.states <= 32 ? STSMC_LANES : STSMC_ROWS;
    s->capacity = *layout == STSMC_ROWS ? 1 : problems < BLOCK ? (int)problems : BLOCK;
    s->k = s->given.system.weights + (s->density.weight[0] || s->density.weight[1]);
    return STSMC_OK;
}

/* Sets *bytes to the most that any call of the engine needs. */
static int engine_bytes(const Search *s, size_t *bytes) {
    *bytes = 0;
    for (int way = 0; way < 4; way++) {
        Call call = s->given;
        size_t needed;
        call.indefinite = true;
        call.system.weights = s->k;
        call.system.prompt *= way % 2;
        call.task = way / 2 ? call.task : STSMC_SCORE;
        const int status = stsmc_dispatch(&call, &needed);
        if (status != STSMC_OK)
            return status;
        *bytes = needed + ROOM_FOR_H > *bytes ? needed + ROOM_FOR_H : *bytes;
    }
    return STSMC_OK;
}

static void allocate(Search *s, Arena *arena) {
    const int64_t longest = s->given.longest, rows = s->capacity * longest;
    for (int i = 0; i < s->capacity; i++) {
        Problem *p = s->problems + i;
        p->row = i * longest;
        p->steps = TAKE(arena, Step, longest, 1);
        p->weights = TAKE(arena, double, 1, s->k);
        p->d_squares = TAKE(arena, double, 1, s->k);
        p->score = TAKE(arena, double, 1, s->k);
        p->information = TAKE(arena, double, s->k, s->k);
    }
    s->terms = TAKE(arena, stsmc_term, s->given.system.n_terms + 2, 1);
    s->y = TAKE(arena, double, rows, 1);
    s->x = TAKE(arena, double, rows, s->given.data.columns + 1);
    s->u = TAKE(arena, double, rows, 1);
    s->D = TAKE(arena, double, rows, 1);
    s->weights = TAKE(arena, double, s->capacity, s->k);
    s->d_squares = TAKE(arena, double, s->capacity, s->k);
    s->score = TAKE(arena, double, s->capacity, s->k);
    s->information = TAKE(arena, double, s->capacity, s->k * s->k);
}

/* Sets the bytes of the search's own arrays, and of the whole workspace. */
static int measure(Search *s, size_t *own, size_t *bytes) {
    Arena arena = {0};
    allocate(s, &arena);
    const int status = engine_bytes(s, bytes);
    const double total = ALIGNMENT + arena.used + (double)*bytes;
    if (status != STSMC_OK || total > 1e15 || total > (double)SIZE_MAX)
        return status != STSMC_OK ? status : STSMC_BAD_ARGUMENT;
    *own = (size_t)arena.used, *bytes = (size_t)total;
    return STSMC_OK;
}

/* Describes the Gaussian model, whose H is read from one more column of x. */
static int describe_inner(Search *s, void *workspace, size_t bytes) {
    static const double one = 1;
    stsmc_system system = s->given.system;
    stsmc_options options = s->given.options;
    const stsmc_data data = {.size = sizeof data,
                             .rows = s->capacity * s->given.longest,
                             .y = s->y,
                             .x = s->x,
                             .columns = s->given.data.columns + 1,
                             .weights = s->weights,
                             .origin = s->given.data.origin};
    int64_t count = 0;
    for (int64_t i = 0; i < system.n_terms; i++)
        if ((s->terms[count] = term_at(&system, i)).matrix != STSMC_H)
            count++;
    s->terms[count++] = (stsmc_term){.matrix = STSMC_H, .column = data.columns - 1};
    if (s->k > system.weights)
        s->terms[count++] = (stsmc_term){.matrix = STSMC_H, .weight = (int32_t)s->k, .value = &one};
    system.terms = s->terms, system.n_terms = count, system.term_size = sizeof *s->terms;
    system.weights = s->k;
    system.size = sizeof system, options.size = sizeof options;
    options.workspace = workspace, options.workspace_bytes = bytes;
    const int status = stsmc_check(&s->inner, STSMC_SCORE, &system, &data, &options);
    s->inner.longest = s->given.longest;
    s->inner.indefinite = s->density.family == STSMC_STUDENT;
    return status;
}

static double dispersion(const Search *s, const Problem *p, int i) {
    const int32_t weight = s->density.weight[i];
    if (i >= dispersions_of(s->density.family))
        return 0;
    return s->density.value[i] * (weight ? p->weights[weight - 1] : 1);
}

/* Copies one of the caller's problems into the block, and starts its search. */
static void load(Search *s, Problem *p, int64_t index) {
    const stsmc_data *data = &s->given.data;
    const int64_t first = start_of(data, index), k = s->given.system.weights;
    const int64_t columns = data->columns, column = s->density.column;
    p->index = index, p->length = length_of(data, index), p->stage = SEARCHING;
    for (int64_t j = 0; j < s->k; j++)
        p->weights[j] = j < k ? data->weights[index * k + j] : 0;
    p->family = (Family){s->density.family, dispersion(s, p, 0), dispersion(s, p, 1)};
    for (int64_t t = p->length - 1; t >= 0; t--) {
        double *x = s->x + (p->row + t) * (columns + 1);
        for (int64_t j = 0; j <= columns; j++)
            x[j] = j < columns ? data->x[(first + t) * columns + j] : 0;
        Observation *o = &p->steps[t].seen;
        o->y = data->y[first + t] - (data->centre ? data->centre[index] : 0);
        o->size = column ? x[column - 1] : 1;
        if (!isnan(o->y) && (isinf(o->y) || !is_possible(&p->family, *o)))
            give_up(p, isinf(o->y) ? STSMC_INFINITE_DATA : STSMC_OUTSIDE_SUPPORT, t);
        o->y = is_vacuous(&p->family, *o) ? NAN : o->y;
        s->y[p->row + t] = NAN;
    }
    if (!has_density(&p->family))
        give_up(p, STSMC_OUT_OF_RANGE, 0);
    if (p->stage == SEARCHING)
        start_search(s, p, s->density.guess ? s->density.guess + first : NULL);
}

int stsmc_laplace_workspace(const stsmc_system *system, const stsmc_density *density,
                            const stsmc_data *data, const stsmc_options *options, size_t *bytes) {
    Search search;
    size_t own;
    const int status = check(&search, system, density, data, options);
    if (status != STSMC_OK || !bytes)
        return status != STSMC_OK ? status : STSMC_BAD_ARGUMENT;
    return measure(&search, &own, bytes);
}

int stsmc_laplace(const stsmc_system *system, const stsmc_density *density, const stsmc_data *data,
                  const stsmc_options *options, const stsmc_laplace_output *output) {
    Search search, *s = &search;
    size_t own, bytes;
    int status = check(s, system, density, data, options);
    if (status != STSMC_OK || (status = measure(s, &own, &bytes)) != STSMC_OK)
        return status;
    if (output)
        adopt(&s->output, sizeof s->output, output, output->size);
    if (!s->output.summary)
        return STSMC_BAD_ARGUMENT;
    char *base = s->given.options.workspace;
    if (!base || s->given.options.workspace_bytes < bytes)
        return STSMC_SMALL_WORKSPACE;

    Arena arena = {base + -(uintptr_t)base % ALIGNMENT, 0};
    allocate(s, &arena);
    wipe(arena.base, (double)own);
    s->status = describe_inner(s, arena.base + own, bytes - own - ALIGNMENT);
    for (int64_t next = 0; next < s->given.data.problems && !s->status;) {
        for (s->count = 0; s->count < s->capacity && next < s->given.data.problems; s->count++)
            load(s, s->problems + s->count, next++);
        find_modes(s);
        evaluate(s);
    }
    ASAN_UNPOISON_MEMORY_REGION(base, bytes);
    return s->status;
}

int stsmc_log_density(int family, const double *dispersions, double y, double size, int64_t count,
                      const double *signal, double *values, double *derivatives) {
    if (!is_family(family) || count < 0 || (count && !signal) ||
        (dispersions_of(family) && !dispersions))
        return STSMC_BAD_ARGUMENT;
    const Family f = {family, dispersions_of(family) > 0 ? dispersions[0] : 0,
                      dispersions_of(family) > 1 ? dispersions[1] : 0};
    const Observation o = {y, size};
    const bool known = has_density(&f) && isfinite(y) && is_possible(&f, o);
    const double top = known && values ? peak(&f, o) : NAN;
    for (int64_t i = 0; values && i < count; i++)
        values[i] = top + misfit(&f, o, signal[i]);
    for (int64_t i = 0; derivatives && i < count; i++) {
        const Slopes at = known ? slopes_at(&f, o, signal[i]) : (Slopes){NAN, NAN, NAN, NAN};
        double *three = derivatives + 3 * i;
        three[0] = at.first, three[1] = -at.curvature, three[2] = at.third;
    }
    return STSMC_OK;
}
