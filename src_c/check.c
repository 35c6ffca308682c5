/* Argument checks. An engine trusts every size and index that passes here. */
#include "call.h"

static const int64_t MAX_ENTRIES = 1 << 28; /* so that an int indexes any matrix */
static const int64_t MAX_STEPS = (int64_t)1 << 34;

static bool within(int64_t value, int64_t low, int64_t high) {
    return low <= value && value <= high;
}

static bool system_fits(const stsmc_system *s) {
    const int64_t most = STSMC_MAX_DIMENSION;
    return within(s->series, 1, most) && within(s->states, 0, most) &&
           within(s->diffuse, 0, s->states) && within(s->prompt, 0, s->diffuse) &&
           within(s->weights, 0, most) && within(s->watched, 0, most) &&
           within(s->shocks, 0, most) && within(s->n_terms, 0, 1 << 24) &&
           (!s->n_terms || (s->terms && s->term_size >= offsetof(stsmc_term, value_steps)));
}

static bool data_fits(Call *call) {
    const stsmc_data *d = &call->data;
    if (!within(d->rows, 0, MAX_STEPS) || !within(d->origin, -MAX_STEPS, MAX_STEPS) ||
        !within(d->columns, 0, MAX_ENTRIES) || d->problems < 1 ||
        (call->system.weights && !d->weights) || (d->rows && (!d->y || (d->columns && !d->x))))
        return false;
    for (int64_t i = 0; i < d->problems; i++) {
        if (!within(start_of(d, i), 0, d->rows) ||
            !within(length_of(d, i), 0, d->rows - start_of(d, i)))
            return false;
        if (length_of(d, i) > call->longest)
            call->longest = length_of(d, i);
    }
    return true;
}

static bool indices_fit(Call *call, const stsmc_term *term) {
    const int matrix = term->matrix;
    const int64_t rows = rows_of(&call->system, matrix), cols = cols_of(&call->system, matrix);
    const bool row_moves = matrix == STSMC_Q;
    const bool col_moves = row_moves || matrix == STSMC_Z || matrix >= STSMC_W;
    for (int64_t step = 0; step < term->index_steps; step++) {
        const int32_t *row = term->row + step * term->count;
        const int32_t *col = term->col + step * term->count;
        for (int64_t e = 0; e < term->count; e++) {
            if (!within(row[e], 0, rows - 1) || !within(col[e], 0, cols - 1) ||
                (!row_moves && row[e] != term->row[e]) || (!col_moves && col[e] != term->col[e]))
                return false;
            call->correlated |= matrix == STSMC_H && row[e] != col[e];
        }
    }
    return true;
}

static bool term_fits(Call *call, const stsmc_term *term) {
    if (!within(term->matrix, 0, MATRICES - 1) || !within(term->weight, 0, call->system.weights) ||
        !within(term->count, 0, MAX_ENTRIES - call->entries[term->matrix]) ||
        !within(term->index_steps, 1, MAX_STEPS) || !within(term->value_steps, 1, MAX_STEPS) ||
        (!term->value && !within(term->column, 0, call->data.columns - term->count)))
        return false;
    call->entries[term->matrix] += term->count;
    call->weighted[term->matrix] |= term->weight > 0;
    call->turns[term->matrix] |= term->index_steps > 1;
    if (term->row)
        return term->col && indices_fit(call, term);
    call->correlated |= term->matrix == STSMC_H && call->system.series > 1;
    return true;
}

static bool part_fits(Call *call, const stsmc_stationary *part) {
    const int64_t r = part->states;
    if (!within(r, 1, call->system.states - call->stationary_states) || !part->transition ||
        !part->covariance || !part->loading || !part->filter)
        return false;
    call->stationary_states += r;
    for (int64_t row = 0; row < (1 + call->system.weights) * r; row++)
        for (int64_t col = row % r + 2; col < r; col++)
            if (part->transition[row * r + col] != 0)
                return false;
    return true;
}

static bool regressor_fits(Call *call, const stsmc_regressor *regressor) {
    call->diffuse_regressors += regressor->diffuse != 0;
    if (!within(regressor->weight, 0, call->system.weights))
        return false;
    if (regressor->value)
        return within(regressor->steps, 1, MAX_STEPS);
    return regressor->frequency != 0 || within(regressor->column, 0, call->data.columns - 1);
}

static bool differenced_fits(Call *call) {
    stsmc_differenced *form = &call->differenced;
    adopt(form, sizeof *form, call->system.differenced, call->system.differenced->size);
    const int64_t m = call->system.states;
    bool fits = call->system.series == 1 && within(form->order, 0, m) && form->difference &&
                form->difference[0] == 1 && form->autocovariance &&
                within(form->n_regressors, 0, form->regressors ? m : 0) &&
                within(form->n_parts, 0, form->parts ? m : 0);
    for (int64_t i = 0; fits && i < form->n_regressors; i++)
        fits = regressor_fits(call, &form->regressors[i]);
    for (int64_t i = 0; fits && i < form->n_parts; i++)
        fits = part_fits(call, &form->parts[i]);
    return fits && form->order + call->diffuse_regressors == call->system.diffuse;
}

int stsmc_check(Call *call, int task, const stsmc_system *system, const stsmc_data *data,
                const stsmc_options *options) {
    memset(call, 0, sizeof *call);
    if (!system || !data || !within(task, STSMC_LOGLIK, STSMC_SIMULATE))
        return STSMC_BAD_ARGUMENT;
    adopt(&call->system, sizeof call->system, system, system->size);
    adopt(&call->data, sizeof call->data, data, data->size);
    if (options)
        adopt(&call->options, sizeof call->options, options, options->size);
    if (!call->data.problems)
        call->data.problems = 1;
    if (!data->size || !system_fits(&call->system) || !data_fits(call) ||
        !within(call->options.layout, STSMC_BEST_LAYOUT, STSMC_ROWS))
        return STSMC_BAD_ARGUMENT;
    for (int64_t i = 0; i < call->system.n_terms; i++) {
        const stsmc_term term = term_at(&call->system, i);
        if (!term_fits(call, &term))
            return STSMC_BAD_TERM;
    }
    if (call->system.differenced && !differenced_fits(call))
        return STSMC_BAD_ARGUMENT;
    /* The backward pass knows the weights of H, T, Q and P1; the recursions know them all. */
    const bool *w = call->weighted;
    const bool elsewhere = w[STSMC_Z] || w[STSMC_D] || w[STSMC_C] || w[STSMC_A1] || w[STSMC_A];
    call->task = task == STSMC_SCORE && elsewhere ? STSMC_DERIVATIVES : task;
    return STSMC_OK;
}
