/* The Schur algorithm.
 *
 * With Sigma the Toeplitz matrix of gamma, and Phi that of the filter phi(L), Phi Sigma Phi' has q
 * = d + r diagonals below the main one. It is U diag(1/F) U', where column t of U holds u_t from
 * its diagonal down, and F_t = u_t[0] is the variance of the one-step error. From u_0 = phi gamma
 * and v_0 = u_0 - gamma_0 phi, one hyperbolic rotation gives each next column:
 *
 *     k = v[1]/u[0],    u[j] <- u[j] - k v[j+1],    v[j] <- v[j+1] - k u[j].
 *
 * When v has vanished, the recursion is in its steady state and every later column is the same.
 *
 * Rounding perturbs gamma, and Sigma^-1 magnifies that by up to size / (least eigenvalue of Sigma).
 * So a second recursion runs as a guard, from a gamma_0 that is smaller by size / limit: its F stay
 * positive exactly if the magnification is below the limit. Dividing by phi adds a factor of its
 * gain. */

static const double MOST_MAGNIFICATION = 1e7;
enum { CHECK = 16 }; /* steps between checks of v */

typedef double unaligned_pack __attribute__((vector_size(8 * WIDTH), aligned(8)));

typedef struct {
    int q;
    Table U;             /* a row for each u_t, with at least TILE - 1 zeros after it */
    int64_t last;        /* the last row that is filled; the later ones are equal to it */
    real *F, *precision; /* for each step; the precision is zero after a series' end */
    pack *v, *guard_u, *guard_v;

    mask moving; /* has neither ended nor reached its steady state */
    mask sound;  /* has lost few digits */
    real moves;  /* the steps that are in the determinant */
    Product determinant;
} Factor;

/* Holds `steps` at a time, and the `history` before them. */
static void factor_allocate(Factor *f, const Call *call, int64_t history, int64_t steps,
                            Arena *arena, Arena *tape) {
    f->q = (int)(call->differenced.order + call->stationary_states);
    f->U.width = packs(f->q + 1) + packs(TILE - 1);
    f->U.first = TAKE(tape, pack, history + steps + 1, f->U.width);
    if (f->U.first)
        f->U.first += history * f->U.width;
    f->F = TAKE(tape, real, steps, 1);
    f->precision = TAKE(tape, real, steps, 1);
    f->v = TAKE(arena, pack, f->U.width + 1, 1);
    f->guard_u = TAKE(arena, pack, f->U.width + 1, 1);
    f->guard_v = TAKE(arena, pack, f->U.width + 1, 1);
}

INLINE real *u_at(const Factor *f, int64_t t) {
    return (real *)(f->U.first + least(t, f->last) * f->U.width);
}

static void factor_start(Factor *f, const Autocovariance *a, mask valid) {
    real *u = row(f->U, 0), *v = (real *)f->v;
    real *guard_u = (real *)f->guard_u, *guard_v = (real *)f->guard_v;
    const real lowering = a->size * a->gain / MOST_MAGNIFICATION;
    clear(f->U.width, f->U.first);
    for (int j = 0; j <= f->q; j++)
        u[j] = a->gamma[j];
    multiply_by(&a->phi, f->q + 1, u);
    for (int j = 0; j <= f->q; j++) {
        const real phi = j <= a->r ? a->phi.value[j] : ZERO;
        guard_v[j] = v[j] = u[j] - a->gamma[0] * phi;
        guard_u[j] = u[j] - lowering * phi;
    }
    f->last = 0;
    f->moving = f->sound = valid;
    f->moves = ZERO;
    f->determinant = (Product){.mantissa = ONE};
}

/* The lanes whose v still matters. */
static mask unsteady(const Factor *f, real F) {
    pack squares = {0};
    for (int j = 0; j < packs(f->q + 1); j++)
        squares += f->v[j] * f->v[j];
    return total(squares) > 1e-18 * F * F;
}

/* Records step t, which has the variance F, and `left` steps of each series from it on. Returns the
 * k of its rotation. */
INLINE real record_step(Factor *f, int64_t t, real left, real F, real v_1, real guard_F) {
    const real precision = 1 / F;
    f->F[t] = F;
    f->precision[t] = only(left > 0, precision);
    f->sound &= unless(f->moving) | ((guard_F > 0) & (F > 0));
    f->moves += only(f->moving, ONE);
    multiply_in(&f->determinant, pick(f->moving, F, ONE));
    f->moving &= left > 1;
    return only(f->moving, v_1 * precision);
}

/* Rotates by k[0], which takes u to `once` unless that is NULL, and then by k[1]. The time goes to
 * the stores, and two rotations in one pass need fewer of them. */
INLINE void rotate_twice(int count, const real *k, const real *u, real *v, pack *once,
                         pack *twice) {
    const real first = k[0], second = k[1];
    for (int j = 0; j < count; j++, u += PER, v += PER) {
        const pack u_once = *(const pack *)u - first * *(const unaligned_pack *)(v + 1);
        const pack v_once =
            *(const unaligned_pack *)(v + 2) - first * *(const unaligned_pack *)(u + 1);
        if (once)
            once[j] = u_once;
        twice[j] = u_once - second * v_once;
        *(pack *)v = v_once - second * u_once;
    }
}

/* Sets the guard's next two k, and returns the F between them. */
INLINE real plan_guard(const real *u, const real *v, real *k) {
    k[0] = v[1] / u[0];
    const real F = u[0] - k[0] * v[1];
    k[1] = (v[2] - k[0] * u[1]) / F;
    return F;
}

/* Factors the steps from `from` up to `to`, of series that end before step `length`. */
static void factor_steps(Factor *f, real length, int64_t from, int64_t to) {
    const int count = packs(f->q + 1);
    real *v = (real *)f->v, *guard_u = (real *)f->guard_u, *guard_v = (real *)f->guard_v;
    real left = length - (double)from, k[2], guard_k[2];
    real guard_F = plan_guard(guard_u, guard_v, guard_k);
    int64_t t = from;
    for (; t < to && any(f->moving); t += 2, left -= 2) {
        pack *once = f->U.first + (t + 1) * f->U.width, *twice = once + f->U.width;
        const real *u = (const real *)(once - f->U.width);
        k[0] = record_step(f, t, left, u[0], v[1], guard_u[0]);
        k[1] = record_step(f, t + 1, left - 1, u[0] - k[0] * v[1], v[2] - k[0] * u[1], guard_F);
        EACH_UNROLLED (j, packs(TILE - 1))
            once[count + j] = twice[count + j] = (pack){0};
        /* In this order, each recursion rotates while the other waits for its divisions. */
        rotate_twice(count, guard_k, guard_u, guard_v, NULL, f->guard_u);
        guard_F = plan_guard(guard_u, guard_v, guard_k);
        rotate_twice(count, k, u, v, once, twice);
        f->last = t + 2;
        if (f->last % CHECK == 0)
            f->moving &= f->sound & unsteady(f, *(real *)twice);
    }
    const real F = *u_at(f, t), precision = 1 / F;
    const bool ending = any(left < (double)(to - t));
    for (int64_t s = t; s < to; s++)
        f->F[s] = F, f->precision[s] = precision;
    for (; ending && t < to; t++, left -= 1)
        f->precision[t] = only(left > 0, precision);
}

/* Makes step `steps` the new step 0, and keeps the q before it. */
static void factor_slide(Factor *f, int64_t steps) {
    const int64_t last = most(f->last - steps, -f->q);
    for (int64_t t = -f->q; t <= last; t++) {
        const pack *u = (const pack *)u_at(f, t + steps);
        for (int j = 0; j < f->U.width; j++)
            f->U.first[t * f->U.width + j] = u[j];
    }
    f->last = last;
}

/* log |Sigma|, once every step is factored. */
static double log_determinant(const Factor *f, real length, int lane) {
    const double steady = LANE(length, lane) - LANE(f->moves, lane);
    return log_of(&f->determinant, lane) + steady * log(LANE(*u_at(f, f->last), lane));
}
