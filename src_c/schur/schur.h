/* The likelihood of a differenced form in O(m) a step, compiled once for each instruction set and
 * layout. A file in variants/ sets VARIANT, WIDTH and BY_LANES, and includes this one.
 *
 * The problems that it cannot do quickly and accurately are marked for the general filter. */
#include <stdlib.h>

#include "../call.h"

#include "../engine/lane.h"
#include "../engine/arena.h"
#include "panel.h"
#include "problems.h"
#include "stationary.h"
#include "autocovariance.h"
#include "factor.h"
#include "solve.h"
#include "regression.h"
#include "likelihood.h"
#include "score.h"

typedef struct {
    Likelihood likelihood;
    Score score;
    int gaps;        /* the most that a problem may have */
    pack *panels;    /* the memory of E, B, W and the tail */
    double capacity; /* of that, in packs */
} Schur;

/* The steps from one series of a panel to the next. Being odd, they spread over the cache. */
static int64_t stride_for(const Schur *s, int64_t steps) {
    const Likelihood *k = &s->likelihood;
    return (2 * s->score.margin + (k->scoring ? steps : least(steps, k->chunk))) | 1;
}

/* The packs that the panels of a group take. */
static double panel_size(const Schur *s, int64_t steps, int gaps) {
    const Likelihood *k = &s->likelihood;
    const int columns = 1 + k->group.regressors + gaps;
    const int more = packs(columns + 2) + packs((int)k->group.call->system.weights) +
                     (k->autocovariance.r ? 3 : 0);
    return (double)stride_for(s, whole_tiles(steps)) * (packs(columns) + (k->scoring ? more : 0));
}

/* The workspace has two parts: zeroed once a call, and never. */
enum { LAYOUT, TAPE, PARTS };

static void allocate(Schur *s, const Call *call, Arena *parts) {
    Likelihood *k = &s->likelihood;
    const int64_t q = call->differenced.order + call->stationary_states;
    const int64_t longest = whole_tiles(call->longest);
    memset(s, 0, sizeof *s);
    k->scoring = call->task == STSMC_SCORE;
    k->chunk = CHECK * (BY_LANES ? 4 + q / 4 : 16 + q / 8);
    s->gaps = most_gaps(call);
    const int64_t held = least(longest, k->chunk);
    const int columns = 1 + (int)call->differenced.n_regressors + s->gaps;
    group_allocate(&k->group, call, s->gaps, held, &parts[LAYOUT]);
    autocovariance_allocate(&k->autocovariance, call, &parts[LAYOUT]);
    factor_allocate(&k->factor, call, k->scoring ? 0 : q, k->scoring ? longest : held,
                    &parts[LAYOUT], &parts[TAPE]);
    regression_allocate(&k->regression, columns, k->scoring, &parts[TAPE]);
    if (k->scoring)
        score_allocate(&s->score, k, columns, &parts[TAPE]);
    s->score.margin = (int)(q + call->stationary_states) + TILE + LAG_TILE;
    /* Room for any one problem, given that a long one may have fewer gaps. */
    const double pulses = (double)MOST_GAP_CELLS / WIDTH + (2.0 * s->score.margin + TILE) * s->gaps;
    s->capacity = fmin(panel_size(s, longest, s->gaps), panel_size(s, longest, PER) + 2 * pulses);
    s->panels = TAKE(&parts[TAPE], pack, s->capacity, 1);
}

/* Fills the lanes with the problems from *next on that suit the recursion, while they fit. */
static void gather(Schur *s, int64_t *next) {
    Group *g = &s->likelihood.group;
    int64_t longest = 0;
    int gaps = 0;
    for (g->count = 0; g->count < LANES && *next < g->call->data.problems; ++*next) {
        Stretch *stretch = &g->stretch[g->count];
        if (!find_stretch(g->call, *next, s->gaps, stretch)) {
            g->call->output.summary[*next].status = LEFT_OVER;
            continue;
        }
        longest = most(longest, stretch->length);
        gaps = (int)most(gaps, stretch->gaps);
        if (g->count && panel_size(s, longest, gaps) > s->capacity)
            return;
        g->count++;
    }
}

static void lay_out_panels(Schur *s) {
    Likelihood *k = &s->likelihood;
    Score *score = &s->score;
    k->E = (Panel){s->panels + score->margin, stride_for(s, k->group.steps)};
    if (!k->scoring)
        return;
    score->B = section(k->E, 0, packs(k->group.columns));
    score->W = section(score->B, 0, packs(k->group.columns + 2));
    score->tail = section(score->W, 0, packs(k->autocovariance.n_used));
}

static void run_group(Schur *s) {
    Likelihood *k = &s->likelihood;
    const Group *g = &k->group;
    const stsmc_output *out = &g->call->output;
    group_start(&k->group);
    lay_out_panels(s);
    const mask sound = likelihood_pass(k);
    if (k->scoring && any(sound) && !g->interrupted)
        score_pass(&s->score, k);
    for (int l = 0; l < g->count && !k->group.interrupted; l++) {
        const int64_t problem = g->stretch[l].problem;
        if (!LANE(sound, l)) {
            out->summary[problem].status = LEFT_OVER;
            continue;
        }
        out->summary[problem] = summary_of(k, l);
        if (k->scoring)
            deliver_score(&s->score, k, l);
    }
}

int VARIANT(const Call *call, size_t *bytes) {
    Schur schur;
    Likelihood *k = &schur.likelihood;
    Arena sizes[PARTS] = {{0}}, parts[PARTS] = {{0}};
    allocate(&schur, call, sizes);
    const int status = share_workspace(call, PARTS, sizes, parts, bytes);
    if (bytes || status != STSMC_OK)
        return status;
    wipe(parts[LAYOUT].base, sizes[LAYOUT].used);
    allocate(&schur, call, parts);
    group_arrange(&k->group);
    autocovariance_arrange(&k->autocovariance, call);

    for (int64_t next = 0; next < call->data.problems && !k->group.interrupted;) {
        gather(&schur, &next);
        if (k->group.count)
            run_group(&schur);
    }
    release_workspace(PARTS, parts);
    return k->group.interrupted ? STSMC_INTERRUPTED : STSMC_OK;
}
