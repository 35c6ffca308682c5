/* Newton's method for the mode of the signal, with its safeguards.
 *
 * The prior's gradient at a smoothed signal is -u, and is linear along a step. So the gain in the
 * log posterior is known anywhere between two smoothed signals, without another pass. */

enum { MOST_ITERATIONS = 1000, MOST_HALVINGS = 60, MOST_DRIFTS = 8 };
static const double NEAR = 1e-3; /* a Newton step this short leaves an error of its square */

static void start_search(Search *s, Problem *p, const double *guess) {
    p->stage = SEARCHING;
    p->iterations = p->drifts = 0;
    p->on_prior = p->warm = false;
    p->careful = !s->inner.system.prompt;
    p->blend = !is_concave(&p->family);
    p->reach = is_concave(&p->family) ? 4 : INFINITY;
    EACH_SEEN(p, t, step) {
        const bool guessed = guess && isfinite(guess[t]);
        step->theta = guessed ? guess[t] : first_guess(&p->family, step->seen);
        step->pull = 0;
        p->warm |= guessed;
    }
}

/* A caller's guess is never the reason for a failure. */
static void start_cold_or_fail(Search *s, Problem *p, int status) {
    if (p->warm)
        start_search(s, p, NULL);
    else
        give_up(p, status, p->summary.time);
}

/* Sets each step's move. Returns the longest, in units in which l bends by about one. */
static double find_moves(const Search *s, Problem *p) {
    double longest = 0;
    EACH_SEEN(p, t, step) {
        step->move = step->H * (step->slopes.first - s->u[p->row + t]);
        longest = fabs(step->move) > longest || isnan(step->move) ? fabs(step->move) : longest;
    }
    return is_concave(&p->family) ? longest : longest / sqrt(p->family.a);
}

/* The longest of 1, 1/2, 1/4, ... of the moves that raises the log posterior; or else 0. */
static double line_search(const Search *s, const Problem *p, int halvings) {
    double before = 0, linear = 0, quadratic = 0, slope = 0, share = 1;
    EACH_SEEN(p, t, step) {
        before += misfit(&p->family, step->seen, step->theta);
        slope += (step->slopes.first - step->pull) * step->move;
        linear += step->pull * step->move;
        quadratic += (s->u[p->row + t] - step->pull) * step->move;
    }
    for (int i = 0; slope > 0 && i <= halvings; i++, share /= 2) {
        double after = -share * (linear + 0.5 * share * quadratic);
        EACH_SEEN(p, t, step)
        after += misfit(&p->family, step->seen, step->theta + share * step->move);
        if (after - before >= 1e-4 * share * slope)
            return share;
    }
    return 0;
}

/* Student's l is not concave. Steps with its safe curvature always gain, but slowly, so the blend
 * moves to the true curvature for as long as whole steps gain. */
static double blended_share(const Search *s, Problem *p, double longest) {
    const bool sure = p->blend == 1 || longest < NEAR;
    const double share = sure ? 1 : line_search(s, p, 2);
    if (share < 1)
        p->blend = fmin(2 * p->blend + 0.1, 1);
    else if (longest < 1)
        p->blend = p->blend < 0.1 || longest < NEAR ? 0 : p->blend / 2;
    return share;
}

/* Whether the signal moves on where the data have ceased to care, as it does without end if
 * some diffuse direction is seen only by zeros. */
static bool is_drifting(const Problem *p, double longest) {
    if (longest < 0.5 || !is_concave(&p->family))
        return false;
    double gain = 0;
    EACH_SEEN(p, t, step)
    gain += step->move * step->move * step->slopes.curvature;
    return gain < 1e-6;
}

/* Takes one step towards the signal that was just smoothed. */
static void advance(Search *s, Problem *p) {
    const double longest = find_moves(s, p);
    const bool concave = is_concave(&p->family), exact = p->blend == 0 && !p->damped;
    double share = 1;
    if (!isfinite(longest)) {
        start_cold_or_fail(s, p, STSMC_OUT_OF_RANGE);
        return;
    }
    /* For the concave families |l'''| <= |l''|, so that a move of at most one always gains. */
    if (p->on_prior && (!concave || longest > 1))
        share = concave ? line_search(s, p, MOST_HALVINGS) : blended_share(s, p, longest);
    const double reach = p->on_prior ? INFINITY : p->reach;
    EACH_SEEN(p, t, step) {
        const double move = share * step->move;
        step->theta += fabs(move) > reach ? copysign(reach, move) : move;
        step->pull += share * (s->u[p->row + t] - step->pull);
    }
    p->on_prior |= longest <= p->reach;
    p->reach *= 2;
    p->drifts = is_drifting(p, longest) ? p->drifts + 1 : 0;
    if ((exact && longest < NEAR) || (p->drifts == MOST_DRIFTS && !p->warm))
        p->stage = FOUND;
    else if (++p->iterations == MOST_ITERATIONS || p->drifts == MOST_DRIFTS || (concave && !share))
        start_cold_or_fail(s, p, STSMC_NO_MODE);
}

static void find_modes(Search *s) {
    for (bool searching = true; searching && !s->status;) {
        searching = false;
        EACH_PROBLEM(s, p, SEARCHING)
        expand(s, p);
        smooth(s, SEARCHING, MEANS);
        EACH_PROBLEM(s, p, SEARCHING) {
            if (s->status)
                return;
            if (p->summary.status)
                start_cold_or_fail(s, p, (int)p->summary.status);
            else
                advance(s, p);
            searching |= p->stage == SEARCHING;
        }
    }
}
