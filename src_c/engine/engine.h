/* The engine, compiled once for each instruction set and layout. A file in variants/ sets
 * VARIANT (the name of the entry point), WIDTH and BY_LANES, and includes this one. */
#include "../call.h"

#include "lane.h"
#include "algebra.h"
#include "arena.h"
#include "system.h"
#include "products.h"
#include "diffuse.h"
#include "covariance.h"
#include "filter.h"
#include "backward.h"
#include "score.h"
#include "padding.h"

#if BY_LANES
#include "predictions.h"

typedef int64_t Reports; /* the row of the outputs that comes next */
#define reports_allocate(...)

static void run_reports(Reports *row, Filter *f, Backward *b) {
    (void)b;
    if (f->call->task == STSMC_FILTER)
        prediction_pass(f, row);
}
#else
#include "steady_state.h"
#include "report.h"
#include "square_root_smoother.h"
#include "smoother.h"
#include "derivatives.h"
#include "simulate.h"

/* The tasks that report on every step or look for a steady state, and so take one problem at a
 * time. */
typedef struct {
    Steady steady;
    Report report;
    Smoother smoother;
    Derivatives derivatives;
} Reports;

static void reports_allocate(Reports *r, const Filter *f, Arena *arena, Arena *tape) {
    steady_allocate(&r->steady, f, tape);
    if (f->call->task >= STSMC_FILTER)
        report_allocate(&r->report, f, arena);
    if (f->call->task == STSMC_SMOOTH)
        smoother_allocate(&r->smoother, f, arena, tape);
    if (f->call->task == STSMC_DERIVATIVES)
        derivatives_allocate(&r->derivatives, f, arena);
}

static void run_reports(Reports *r, Filter *f, Backward *b) {
    const int task = f->call->task;
    steady_start(&r->steady, f);
    if (task == STSMC_LOGLIK || task == STSMC_FILTER)
        report_pass(f, &r->steady, &r->report, NULL, NULL);
    if (task == STSMC_SMOOTH) {
        report_pass(f, &r->steady, &r->report, b, &r->smoother);
        smooth_pass(f, &r->report, b, &r->smoother);
    }
    if (task == STSMC_DERIVATIVES)
        run_derivatives(f, &r->report, &r->derivatives);
    if (task == STSMC_SIMULATE)
        run_simulation(f, &r->report);
    r->report.row += f->steps;
}
#endif

typedef struct {
    Filter filter;
    Backward backward;
    Score score;
    Padding padding;
    Reports reports;
} Engine;

/* The workspace has three parts: zeroed once a call, zeroed for each problem, and never. */
enum { LAYOUT, STATE, TAPE, PARTS };

static void allocate(Engine *engine, const Call *call, Arena *parts) {
    const stsmc_system *system = &call->system;
    const int task = call->task;
    Filter *f = &engine->filter;
    memset(engine, 0, sizeof *engine);
    f->call = call;
    f->p = f->system.p = (int)system->series;
    f->m = f->system.m = (int)system->states + (call->correlated ? f->p : 0);
    f->system.k = (int)system->weights;
    f->ld = padded(f->m);
    /* Smoothing and watching need the diffuse columns that the prompt gains discard. */
    const bool may_prompt = task <= STSMC_SCORE || (task == STSMC_FILTER && !system->watched);
    f->prompt = may_prompt ? (int)system->prompt : 0;
    f->d = (int)system->diffuse - f->prompt;
    f->differentiating = task == STSMC_SCORE;
    f->step_cost = (int64_t)(f->ld + 8) * (f->ld + f->d + 8) * f->p;
    f->until_poll = 1 << 23;
    system_allocate(&f->system, call, &parts[LAYOUT]);
    filter_allocate(f, &parts[STATE]);
    if (task == STSMC_SCORE || task == STSMC_SMOOTH)
        backward_allocate(&engine->backward, f, &parts[STATE], &parts[TAPE]);
    if (task == STSMC_SCORE)
        score_allocate(&engine->score, f, &parts[STATE], &parts[TAPE]);
    if (task == STSMC_SCORE || task == STSMC_DERIVATIVES)
        padding_allocate(&engine->padding, f, &parts[TAPE], &parts[STATE]);
    reports_allocate(&engine->reports, f, &parts[STATE], &parts[TAPE]);
}

/* Starts the problems from `first` on, in the `bytes` of the STATE part. */
static void start(Engine *engine, int64_t first, char *state, double bytes) {
    wipe(state, bytes);
    filter_start(&engine->filter, first);
}

/* Starts the same problems again, with padding in some lanes. */
static void start_padded(Engine *engine, mask lanes, char *state, double bytes) {
    Filter *f = &engine->filter;
    start(engine, f->first, state, bytes);
    measure_padding(f, &engine->padding, lanes);
    start(engine, f->first, state, bytes);
    add_padding(f, &engine->padding);
}

int VARIANT(const Call *call, size_t *bytes) {
    Engine engine;
    Filter *f = &engine.filter;
    Arena sizes[PARTS] = {{0}}, parts[PARTS] = {{0}};
    allocate(&engine, call, sizes);
    const int status = share_workspace(call, PARTS, sizes, parts, bytes);
    if (bytes || status != STSMC_OK)
        return status;
    allocate(&engine, call, parts);
    wipe(parts[LAYOUT].base, sizes[LAYOUT].used);
    system_arrange(&f->system, call);

    for (int64_t first = 0; first < call->data.problems && !f->interrupted; first += LANES) {
        start(&engine, first, parts[STATE].base, sizes[STATE].used);
        if (BY_LANES && call->task == STSMC_LOGLIK)
            likelihood_pass(f, NULL, NULL);
        if (call->task == STSMC_SCORE)
            run_score(f, &engine.backward, &engine.score);
        /* The score seldom needs padding. The derivatives carry every diffuse direction, so they
         * often do, and beside them it costs little. */
        const mask stuck = f->status == STSMC_NO_DERIVATIVE;
        if (any(stuck)) {
            start_padded(&engine, stuck, parts[STATE].base, sizes[STATE].used);
            run_score(f, &engine.backward, &engine.score);
        }
        if (call->task == STSMC_DERIVATIVES && f->d)
            start_padded(&engine, unless(NONE), parts[STATE].base, sizes[STATE].used);
        run_reports(&engine.reports, f, &engine.backward);
        summarise(f);
    }
    release_workspace(PARTS, parts);
    return f->interrupted ? STSMC_INTERRUPTED : STSMC_OK;
}
