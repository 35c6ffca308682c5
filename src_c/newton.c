/* Bounded Newton steps for many starts of many problems. The caller evaluates the objective, and
 * decides which starts go on. With k parameters, g is the score and B the information. */
#include "call.h"

#include <math.h>

/* Keeps a singular information matrix solvable, relative to its diagonal. */
#define RIDGE 1e-10

typedef struct {
    double *low, *high; /* the bounds of the step */
    double *step, *move, *vector, *other;
    double *factor; /* k x k */
    int64_t *free;  /* the coordinates that are not held on a bound */
} Work;

enum { WORK_VECTORS = 7 };

static Work lay_out(int64_t k, double *memory) {
    return (Work){.low = memory,
                  .high = memory + k,
                  .step = memory + 2 * k,
                  .move = memory + 3 * k,
                  .vector = memory + 4 * k,
                  .other = memory + 5 * k,
                  .free = (int64_t *)(memory + 6 * k),
                  .factor = memory + WORK_VECTORS * k};
}

/* Sums side by side hide the latency of an addition, and the compiler packs them in vectors. */
static inline double dot(int64_t n, const double *a, const double *b) {
    double sum = 0;
    int64_t i = 0;
    if (n >= 8) {
        double sums[8] = {0};
        for (; i + 8 <= n; i += 8)
            _Pragma("GCC unroll 8") for (int j = 0; j < 8; j++) sums[j] += a[i + j] * b[i + j];
        for (int j = 0; j < 8; j++)
            sum += sums[j];
    }
    for (; i < n; i++)
        sum += a[i] * b[i];
    return sum;
}

static inline void copy(int64_t n, const double *from, double *to) {
    for (int64_t i = 0; i < n; i++)
        to[i] = from[i];
}

/* x'B x */
static inline double quadratic(int64_t k, const double *B, const double *x) {
    double sum = 0;
    for (int64_t i = 0; i < k; i++)
        sum += x[i] * dot(k, B + i * k, x);
    return sum;
}

static inline double clamp(double x, double low, double high) {
    return x < low ? low : x > high ? high : x;
}

/* Factors B in the n free coordinates as L D L', with 1/D on the diagonal of L. A pivot that is
 * negative is turned round, so that a move always leads uphill. A few rows at a time meet each
 * earlier one, as a large L does not fit the cache; they hold L D until they are finished. */
static void factor_free(int64_t k, int64_t n, const double *B, const Work *w) {
    enum { FEW = 6 };
    double *L = w->factor;
    for (int64_t first = 0; first < n; first += FEW) {
        const int64_t end = first + FEW < n ? first + FEW : n;
        for (int64_t j = 0; j < end; j++) {
            const double *given = B + w->free[j] * k;
            double *row = L + j * n;
            if (j >= first) {
                const double least = RIDGE * given[w->free[j]];
                double pivot = given[w->free[j]] + least;
                for (int64_t l = 0; l < j; l++) {
                    const double entry = row[l] * L[l * n + l];
                    pivot -= entry * row[l];
                    row[l] = entry;
                }
                row[j] = 1 / (fabs(pivot) > least ? fabs(pivot) : least);
            }
            for (int64_t i = j < first ? first : j + 1; i < end; i++)
                L[i * n + j] = given[w->free[i]] - dot(j, L + i * n, row);
        }
    }
}

/* Solves B move = g in those coordinates. */
static void solve_free(int64_t k, int64_t n, const double *B, const double *g, const Work *w) {
    double *L = w->factor, *move = w->move;
    factor_free(k, n, B, w);
    for (int64_t i = 0; i < n; i++)
        move[i] = g[w->free[i]] - dot(i, L + i * n, move);
    for (int64_t i = 0; i < n; i++)
        move[i] *= L[i * n + i];
    for (int64_t i = n - 1; i > 0; i--)
        for (int64_t j = 0; j < i; j++)
            move[j] -= L[i * n + j] * move[i];
}

/* Nearly maximises g's - s'B s/2 within low <= s <= high. The step heads for the Newton point of
 * the free coordinates. The first to meet a bound stays exactly on it, and the rest go on. */
static void bounded_step(int64_t k, const double *B, const double *g, const Work *w) {
    int64_t n = 0;
    for (int64_t j = 0; j < k; j++) {
        w->step[j] = 0;
        /* On a bound, a coordinate is free only if the score points inward. */
        if (B[j * k + j] > 0 && (w->low[j] < 0 || g[j] > 0) && (w->high[j] > 0 || g[j] < 0))
            w->free[n++] = j;
    }
    /* After a share of a Newton move, the rest of the score is left in the free coordinates. */
    for (double left = 1; n > 0;) {
        double share = 1, *room = w->other;
        solve_free(k, n, B, g, w);
        for (int64_t i = 0; i < n; i++) {
            const int64_t j = w->free[i];
            const double move = w->move[i] *= left, aim = w->step[j] + move;
            const double limit = clamp(aim, w->low[j], w->high[j]);
            room[i] = aim < limit || aim > limit ? (limit - w->step[j]) / move : INFINITY;
            share = room[i] < share ? room[i] : share;
        }
        int64_t kept = 0;
        for (int64_t i = 0; i < n; i++) {
            const int64_t j = w->free[i];
            if (room[i] <= share) {
                w->step[j] = w->move[i] < 0 ? w->low[j] : w->high[j];
            } else {
                w->step[j] = clamp(w->step[j] + share * w->move[i], w->low[j], w->high[j]);
                w->free[kept++] = j;
            }
        }
        n = kept < n ? kept : 0;
        left *= 1 - share;
    }
}

/* The information is not the Hessian, so alone it converges only linearly, and mostly along one
 * direction. This BFGS update puts there the curvature that the fall in the score has shown. */
static void secant_update(int64_t k, double *B, const double *step, const double *fall,
                          double *image) {
    for (int64_t i = 0; i < k; i++)
        image[i] = dot(k, B + i * k, step);
    const double assumed = dot(k, step, image), found = dot(k, step, fall);
    if (!(assumed > 0 && found > 0.05 * assumed))
        return;
    const double add = 1 / found, remove = 1 / assumed;
    for (int64_t i = 0; i < k; i++)
        for (int64_t j = 0; j < k; j++)
            B[i * k + j] += fall[i] * fall[j] * add - image[i] * image[j] * remove;
}

static stsmc_points point_at(const stsmc_points *points, int64_t k, int64_t i) {
    return (stsmc_points){points->x + i * k, points->value + i, points->score + i * k,
                          points->information + i * k * k};
}

static bool is_finite(int64_t k, stsmc_points point) {
    double sum = *point.value;
    for (int64_t i = 0; i < k; i++)
        sum += point.x[i] + point.score[i];
    for (int64_t i = 0; i < k * k; i++)
        sum += point.information[i];
    return isfinite(sum);
}

/* Keeps a trial that gained, and shortens the step after one that did not. Either shows the
 * curvature between the two points. */
static void judge_trial(const stsmc_search *s, int64_t start, stsmc_points trial, const Work *w) {
    const int64_t k = s->parameters;
    const stsmc_points best = point_at(&s->best, k, start);
    const bool first = *best.value == -INFINITY, feasible = is_finite(k, trial);
    bool secant = !first && feasible && s->promise[start] < s->secant_below;
    for (int64_t j = 0; secant && j < k; j++) {
        w->step[j] = trial.x[j] - best.x[j];
        w->move[j] = best.score[j] - trial.score[j];
        secant = s->reach[j] > 0 || w->step[j] == 0;
    }
    if (feasible && *trial.value >= *best.value) {
        *best.value = *trial.value;
        copy(k, trial.x, best.x);
        copy(k, trial.score, best.score);
        if (!(secant && s->accumulate))
            copy(k * k, trial.information, best.information);
        s->stride[start] = first ? 1 : clamp(3 * s->stride[start], 0, 1);
    } else {
        s->stride[start] = first ? 0 : s->stride[start] / 4;
    }
    if (secant)
        secant_update(k, best.information, w->step, w->move, w->vector);
}

static void plan_step(const stsmc_search *s, int64_t start, const Work *w) {
    const int64_t k = s->parameters;
    const stsmc_points best = point_at(&s->best, k, start);
    double *target = s->target + start * k, *trial = s->trial + start * k;
    for (int64_t j = 0; j < k; j++) {
        w->low[j] = clamp(s->lower[j] - best.x[j], -s->reach[j], 0);
        w->high[j] = clamp(s->upper[j] - best.x[j], 0, s->reach[j]);
    }
    bounded_step(k, best.information, best.score, w);
    s->promise[start] = dot(k, best.score, w->step) - quadratic(k, best.information, w->step) / 2;
    for (int64_t j = 0; j < k; j++) {
        const double x = best.x[j], step = w->step[j];
        target[j] = step == s->upper[j] - x   ? s->upper[j]
                    : step == s->lower[j] - x ? s->lower[j]
                                              : x + step;
        trial[j] = target[j] - (1 - s->stride[start]) * (target[j] - x);
    }
}

static int64_t leader_of(const stsmc_search *s, int64_t problem) {
    int64_t leader = problem * s->starts;
    for (int64_t i = leader + 1; i < (problem + 1) * s->starts; i++)
        leader = s->best.value[i] > s->best.value[leader] ? i : leader;
    return leader;
}

static void compare_with_leader(const stsmc_search *s, int64_t start, int64_t leader,
                                const Work *w) {
    const int64_t k = s->parameters;
    for (int64_t j = 0; j < k; j++)
        w->vector[j] = s->target[start * k + j] - s->target[leader * k + j];
    const double *B = s->best.information + start * k * k;
    s->distance[start] = start == leader ? INFINITY : quadratic(k, B, w->vector) / 2;
    s->deficit[start] = s->best.value[leader] - s->best.value[start];
}

static bool has_arrays(const stsmc_points *points) {
    return points && points->x && points->value && points->score && points->information;
}

static bool search_fits(const stsmc_search *s) {
    return s->problems >= 0 && s->starts > 0 && s->problems <= INT64_MAX / s->starts &&
           s->parameters > 0 && s->lower && s->upper && s->reach && has_arrays(&s->best) &&
           s->target && s->trial && s->promise && s->stride && s->deficit && s->distance &&
           s->workspace;
}

int stsmc_newton_step(const stsmc_search *search, int64_t count, const int64_t *which,
                      const stsmc_points *trials) {
    if (!search || count < 0)
        return STSMC_BAD_ARGUMENT;
    stsmc_search s;
    adopt(&s, sizeof s, search, search->size);
    if (!count)
        return STSMC_OK;
    if (!search_fits(&s) || !which || !has_arrays(trials))
        return STSMC_BAD_ARGUMENT;
    for (int64_t i = 0; i < count; i++)
        if (which[i] < (i ? which[i - 1] + 1 : 0) || which[i] >= s.problems * s.starts)
            return STSMC_BAD_ARGUMENT;
    const Work work = lay_out(s.parameters, s.workspace);
    for (int64_t first = 0, end; first < count; first = end) {
        const int64_t problem = which[first] / s.starts;
        for (end = first; end < count && which[end] < (problem + 1) * s.starts; end++) {
            const int64_t start = which[end];
            judge_trial(&s, start, point_at(trials, s.parameters, end), &work);
            if (s.best.value[start] > -INFINITY)
                plan_step(&s, start, &work);
            else
                s.promise[start] = s.deficit[start] = s.distance[start] = INFINITY;
        }
        const int64_t leader = leader_of(&s, problem);
        for (int64_t i = first; i < end; i++)
            if (s.best.value[which[i]] > -INFINITY)
                compare_with_leader(&s, which[i], leader, &work);
    }
    return STSMC_OK;
}
