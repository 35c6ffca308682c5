/* The Laplace log-likelihood at the mode, and its derivatives.
 *
 *     L = L_g + sum l(theta) - log N(pseudo-observation; theta, H),
 *
 * with L_g the Gaussian model's. L depends on the mode only through the curvature in its
 * determinant, with the gradient c = V l'''/2. The mode is the pseudo-observations plus H times
 * the gradient of L_g in them, so c' d mode / d weight is the derivative of the Gaussian score
 * along H c. That score is quadratic in the data, so a central difference is exact. */

enum { REMEMBERED = 32 }; /* counts below this have their peaks computed once a problem */

static double skew(const Step *step) {
    return 0.5 * step->V * step->slopes.third;
}

/* Adds up the peaks and, with `slope`, their derivatives, of which each step keeps the first. */
static double total_peak(const Problem *p, Pair *slope) {
    const Family *f = &p->family;
    const bool counts = f->family <= STSMC_NEGATIVE_BINOMIAL;
    struct {
        bool known;
        double value;
        Pair slope;
    } peaks[REMEMBERED + 1] = {{0}};
    double total = 0;
    EACH_SEEN(p, t, step) {
        Observation o = step->seen;
        o.y = is_concave(f) ? o.y : 0; /* Student's peak is the same for all */
        const bool common = (counts || !is_concave(f)) && o.y < REMEMBERED && o.y == (int)o.y;
        const int at = common ? (int)o.y : REMEMBERED;
        if (!peaks[at].known) {
            peaks[at].known = common;
            peaks[at].value = peak(f, o);
            peaks[at].slope = slope ? d_peak(f, o) : (Pair){0, 0};
        }
        total += peaks[at].value;
        step->rise = peaks[at].slope.a;
        if (slope)
            slope->a += peaks[at].slope.a, slope->b += peaks[at].slope.b;
    }
    return total;
}

/* Turns the summary of a pass with variances into that of the Laplace approximation. */
static void approximate(const Search *s, Problem *p, Pair *slope) {
    double total = total_peak(p, slope), product = 1;
    find_moves(s, p);
    EACH_SEEN(p, t, step) {
        const double H = step->H, u = s->u[p->row + t];
        step->V = H - H * H * s->D[p->row + t];
        if (step->V < -1e-6 * fabs(H)) /* a saddle */
            give_up(p, STSMC_NO_MODE, t);
        step->V = fmax(step->V, 0);
        /* The curvature was taken one tiny move before the mode; c makes up for that. */
        total += misfit(&p->family, step->seen, step->theta + step->move) +
                 0.5 * (LOG_2PI + H * u * u) + skew(step) * step->move;
        product *= fabs(H);
        if (product > 1e150 || product < 1e-150)
            total += 0.5 * log(product), product = 1;
    }
    p->summary.loglik += total + 0.5 * log(product);
    if (p->stage == FOUND && !isfinite(p->summary.loglik))
        give_up(p, STSMC_OUT_OF_RANGE, 0);
}

/* Adds to the score what comes through the mode, and finds each step's shift, which is V c. */
static void follow_mode(Search *s) {
    for (int sign = 1; sign >= -1; sign -= 2) {
        EACH_PROBLEM(s, p, FOUND)
        EACH_SEEN(p, t, step)
        s->y[p->row + t] = pseudo_observation(step) + sign * step->H * skew(step);
        smooth(s, FOUND, MEANS);
        EACH_PROBLEM(s, p, FOUND) {
            for (int64_t j = 0; j < s->k; j++)
                p->score[j] -= 0.25 * sign * p->d_squares[j];
            EACH_SEEN(p, t, step) {
                const double half = 0.5 * step->H * (skew(step) - sign * s->u[p->row + t]);
                step->shift = sign > 0 ? half : step->shift + half;
            }
        }
    }
}

/* Adds what a dispersion does through the misfit, the curvature and the mode. */
static void score_dispersions(const Problem *p, Pair *slope) {
    EACH_SEEN(p, t, step) {
        const Pair direct = d_misfit(&p->family, step->seen, step->theta + step->move);
        const Pair rest = d_slopes(&p->family, step->seen, step->theta, step->shift, -step->V / 2);
        slope->a += direct.a + rest.a, slope->b += direct.b + rest.b;
        step->rise += direct.a + rest.a;
    }
}

static void report_score(const Search *s, const Problem *p, Pair slope) {
    const int64_t k = s->given.system.weights;
    const int32_t *weight = s->density.weight;
    double *score = s->output.score + p->index * k;
    memcpy(score, p->score, (size_t)k * sizeof *score);
    if (weight[0])
        score[weight[0] - 1] += s->density.value[0] * slope.a;
    if (weight[1])
        score[weight[1] - 1] += s->density.value[1] * slope.b;
}

/* Among sparse counts the negative binomial's dispersion tells far less than a variance added to H
 * would, and its steps would crawl. Returns the factor that the squares of its scores suggest. */
static double sparse_share(const Search *s, const Problem *p) {
    if (p->family.family != STSMC_NEGATIVE_BINOMIAL || !s->density.weight[0] || !s->output.score)
        return 1;
    double squares = 0;
    EACH_SEEN(p, t, step)
    squares += step->rise * step->rise;
    return fmin(sqrt(2 * squares / p->information[s->k * s->k - 1]), 1);
}

/* A dispersion acts much as a variance added to H, for which the engine has the last weight. */
static void report_information(const Search *s, const Problem *p) {
    const int64_t k = s->given.system.weights, last = s->k - 1;
    const int32_t *weight = s->density.weight;
    const double *value = s->density.value, *inner = p->information, b = p->family.b;
    const double rates[] = {value[0] * sparse_share(s, p), value[1] * 2 * p->family.a / (1 + b)};
    double *out = s->output.information + p->index * k * k, kurtosis = 0;
    for (int64_t i = 0; i < k; i++)
        for (int64_t j = 0; j < k; j++) {
            const double of_i = (weight[0] == i + 1) * rates[0] + (weight[1] == i + 1) * rates[1];
            const double of_j = (weight[0] == j + 1) * rates[0] + (weight[1] == j + 1) * rates[1];
            out[i * k + j] = inner[i * s->k + j] + of_i * inner[last * s->k + j] +
                             of_j * (inner[i * s->k + last] + of_i * inner[last * s->k + last]);
        }
    if (!weight[1])
        return;
    /* Student's tails are also seen in the kurtosis, as far as the signal leaves the noise bare. */
    EACH_SEEN(p, t, step) {
        const double bare = step->H * s->D[p->row + t];
        kurtosis += bare * bare * 1.5 / (1 + 2 * b);
    }
    out[(weight[1] - 1) * (k + 1)] += value[1] * value[1] * kurtosis;
}

static void report_signal(const Search *s, const Problem *p) {
    const int64_t first = start_of(&s->given.data, p->index);
    for (int64_t t = 0; t < p->length; t++) {
        const Step *step = p->steps + t;
        const double move = p->drifts ? 0 : step->move; /* stays where the variance is right */
        if (s->output.mode)
            s->output.mode[first + t] = isnan(step->seen.y) ? NAN : step->theta + move;
        if (s->output.variance)
            s->output.variance[first + t] = isnan(step->seen.y) ? NAN : step->V;
    }
}

/* Fills in the outputs of the block's problems, once their modes are found. */
static void evaluate(Search *s) {
    const stsmc_laplace_output *out = &s->output;
    const bool concave = s->density.family != STSMC_STUDENT;
    const bool dispersed = out->score && s->k > s->given.system.weights;
    Pair slopes[BLOCK] = {{0, 0}};
    EACH_PROBLEM(s, p, FOUND)
    expand(s, p);
    smooth(s, FOUND, out->information && concave ? INFORMATION : VARIANCES);
    for (int i = 0; i < s->count && !s->status; i++) {
        Problem *p = s->problems + i;
        if (p->stage == FOUND && p->summary.status)
            give_up(p, (int)p->summary.status, p->summary.time);
        if (p->stage == FOUND)
            approximate(s, p, dispersed ? slopes + i : NULL);
        if (p->stage == FOUND)
            report_signal(s, p);
        if (p->stage == FOUND && p->drifts == MOST_DRIFTS)
            give_up(p, STSMC_UNBOUNDED, 0);
        out->summary[p->index] = p->summary;
    }
    if (out->score)
        follow_mode(s);
    EACH_PROBLEM(s, p, FOUND) {
        if (dispersed && !s->status)
            score_dispersions(p, slopes + (p - s->problems));
        if (out->score && !s->status)
            report_score(s, p, slopes[p - s->problems]);
    }
    if (out->information && !concave) { /* where it would be indefinite */
        EACH_PROBLEM(s, p, FOUND)
        p->blend = 1, expand(s, p);
        smooth(s, FOUND, INFORMATION);
    }
    EACH_PROBLEM(s, p, FOUND)
    if (out->information && !s->status)
        report_information(s, p);
}
