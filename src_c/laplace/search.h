/* The state of the search for the modes of a block of problems, and its calls of the engine.
 *
 * Expanding l around theta makes y a Gaussian pseudo-observation theta + H l', with noise
 * H = -1/l''. Smoothing those gives the errors u, and the signal theta + H (l' - u). */

enum { BLOCK = 32 };                  /* problems; those still searching close ranks in the lanes */
static const double MOST_LOST = 1e5;  /* by cancellation, before the prompt gains are given up */
static const double FLATTEST = 1e-38; /* a count's least curvature */
static const double LEAST_SHARE = 1e-8; /* and the least beside l', so that H l' keeps its digits */

/* One step of one problem. */
typedef struct {
    Observation seen; /* y is NaN at a gap */
    double theta;     /* where l is expanded */
    double H;
    Slopes slopes;
    double pull;  /* the prior's gradient at theta is minus this */
    double move;  /* from theta to the smoothed signal */
    double V;     /* the signal's variance */
    double shift; /* from its mode to its mean, to second order */
    double rise;  /* its share of the score of the first dispersion */
} Step;

typedef enum { SEARCHING, FOUND, FAILED } Stage;

typedef struct {
    Family family;
    Stage stage;
    int64_t index, row, length; /* among the caller's problems; its first row in the block */
    Step *steps;
    double *weights, *d_squares, *score, *information; /* as the engine numbers them */
    stsmc_summary summary;
    int iterations, drifts;
    bool warm;     /* started from the caller's guess */
    bool on_prior; /* theta is a signal that the states can give, and `pull` belongs to it */
    bool careful;  /* carries every diffuse direction along */
    bool damped;   /* some H is smaller than Newton's method would have it */
    double reach;  /* until `on_prior`: the furthest that theta may move */
    double blend;  /* the share of the safe curvature in H */
} Problem;

typedef struct {
    Call given, inner; /* the caller's call, and that of the Gaussian model */
    stsmc_density density;
    stsmc_laplace_output output;
    int count, capacity;
    int64_t k; /* the engine's weights: the caller's, then any dispersion's stand-in */
    Problem problems[BLOCK];
    stsmc_term *terms;
    double *y, *x, *u, *D; /* by the block's rows; H is the last column of x */
    /* By the problems of one call of the engine. */
    double *weights, *d_squares, *score, *information;
    int status; /* of the whole call */
    int64_t until_poll;
} Search;

typedef enum { MEANS, VARIANCES, INFORMATION } Detail;

#define EACH_PROBLEM(s, p, at_stage)                                                               \
    for (Problem *p = (s)->problems; p < (s)->problems + (s)->count; p++)                          \
        if (p->stage == (at_stage))

#define EACH_SEEN(p, t, step)                                                                      \
    for (int64_t t = 0; t < (p)->length; t++)                                                      \
        for (Step *step = (p)->steps + t; step && !isnan(step->seen.y); step = NULL)

static void give_up(Problem *p, int status, int64_t time) {
    p->stage = FAILED;
    p->summary = (stsmc_summary){.loglik = NAN, .status = status, .time = time};
}

static double pseudo_observation(const Step *step) {
    return step->theta + step->H * step->slopes.first;
}

/* Expands l around theta. */
static void expand(Search *s, Problem *p) {
    const int64_t columns = s->inner.data.columns;
    const bool concave = is_concave(&p->family);
    /* Until a line search can guard the step, no pseudo-observation is further off than two. */
    const double share = p->on_prior ? LEAST_SHARE : 0.5;
    const Family family = p->family;
    const double blend = p->blend;
    double *y = s->y + p->row, *H = s->x + (p->row + 1) * columns - 1;
    bool floored = false;
    EACH_SEEN(p, t, step) {
        const Slopes at = slopes_at(&family, step->seen, step->theta);
        const double w = at.curvature + blend * (at.safe - at.curvature);
        const double least = concave ? share * fabs(at.first) + FLATTEST : LEAST_SHARE * at.safe;
        step->slopes = at;
        step->H = 1 / (fabs(w) < least ? least : w);
        y[t] = pseudo_observation(step), H[t * columns] = step->H;
        floored |= w < least;
    }
    p->damped = floored && !p->on_prior;
}

/* The engine's own count starts anew with each call, and a short one never reaches it. */
static void poll_caller(Search *s, int64_t steps) {
    const stsmc_options *options = &s->given.options;
    const int64_t width = s->given.system.states + 8;
    if ((s->until_poll -= steps * width * width) >= 0)
        return;
    s->until_poll = 1 << 23;
    if (options->interrupt && options->interrupt(options->context))
        s->status = STSMC_INTERRUPTED;
}

/* Runs the engine on the problems at a stage that are, or are not, `careful`. */
static void smooth_group(Search *s, Stage stage, Detail detail, bool careful) {
    Problem *group[BLOCK];
    int64_t start[BLOCK], length[BLOCK], count = 0, steps = 0;
    stsmc_summary summary[BLOCK];
    const size_t k = (size_t)s->k, row = k * sizeof(double);
    EACH_PROBLEM(s, p, stage) {
        if (p->careful != careful)
            continue;
        memcpy(s->weights + (size_t)count * k, p->weights, row);
        group[count] = p, start[count] = p->row, steps += length[count++] = p->length;
    }
    if (!count || s->status)
        return;
    Call call = s->inner;
    call.system.prompt *= !careful;
    call.data.problems = count, call.data.start = start, call.data.length = length;
    call.output = (stsmc_output){.summary = summary,
                                 .score = s->score,
                                 .d_squares = s->d_squares,
                                 .information = detail == INFORMATION ? s->information : NULL};
    call.task = STSMC_SCORE;
    call.means_only = detail == MEANS;
    call.u = s->u, call.D = detail == MEANS ? NULL : s->D;
    s->status = stsmc_dispatch(&call, NULL);
    call.task = s->inner.task; /* the backward pass does not know every weight */
    if (call.task == STSMC_DERIVATIVES && stage == FOUND && s->output.score && !s->status)
        s->status = stsmc_dispatch(&call, NULL);
    for (size_t i = 0; !s->status && i < (size_t)count; i++) {
        Problem *p = group[i];
        p->summary = summary[i];
        memcpy(p->d_squares, s->d_squares + i * k, row);
        if (detail != MEANS)
            memcpy(p->score, s->score + i * k, row);
        if (detail == INFORMATION)
            memcpy(p->information, s->information + i * k * k, k * row);
        /* A run of zeros has a huge H, which ruins the prompt gains if it comes first. */
        p->careful |= summary[i].status || summary[i].cancellation > MOST_LOST ||
                      summary[i].resolved < call.system.diffuse;
    }
    poll_caller(s, steps);
}

/* Smooths the pseudo-observations of the problems at a stage. Their summaries tell of faults. */
static void smooth(Search *s, Stage stage, Detail detail) {
    smooth_group(s, stage, detail, false);
    smooth_group(s, stage, detail, true);
}
