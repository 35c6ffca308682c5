/* The Schur algorithm, and solves with the factor that it gives.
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
    Table U;             /* a row for each u_t, with TILE - 1 zeros after it */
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
    f->U.width = packs(f->q + TILE);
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

INLINE void rotate(real k, pack u, pack *next, pack *v) {
    const pack ahead = *(const unaligned_pack *)((real *)v + 1);
    *next = u - k * ahead;
    *v = ahead - k * u;
}

/* Factors the steps from `from` up to `to`, of series that end before step `length`. */
static void factor_steps(Factor *f, real length, int64_t from, int64_t to) {
    const int count = packs(f->q + 1);
    real left = length - (double)from;
    int64_t t = from;
    for (; t < to && any(f->moving); t++, left -= 1) {
        pack *u = f->U.first + t * f->U.width, *next = u + f->U.width;
        const real F = *(real *)u, precision = 1 / F, guard_F = *(real *)f->guard_u;
        f->F[t] = F;
        f->precision[t] = only(left > 0, precision);
        f->sound &= unless(f->moving) | ((guard_F > 0) & (F > 0));
        f->moves += only(f->moving, ONE);
        multiply_in(&f->determinant, pick(f->moving, F, ONE));
        f->moving &= left > 1;
        if (t % CHECK == CHECK - 1)
            f->moving &= f->sound & unsteady(f, F);
        const real k = only(f->moving, ((real *)f->v)[1] * precision);
        const real guard_k = ((real *)f->guard_v)[1] / guard_F;
        EACH_UNROLLED (j, packs(TILE - 1))
            next[f->U.width - 1 - j] = (pack){0};
        for (int j = 0; j < count; j++) {
            rotate(k, u[j], next + j, f->v + j);
            rotate(guard_k, f->guard_u[j], f->guard_u + j, f->guard_v + j);
        }
        f->last = t + 1;
    }
    const real F = *u_at(f, t), precision = 1 / F;
    for (; t < to; t++, left -= 1) {
        f->F[t] = F;
        f->precision[t] = only(left > 0, precision);
    }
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

INLINE void forward_tile(const int span, const Factor *f, int64_t earliest, int64_t from,
                         int64_t to, Panel E) {
    for (int64_t t = from; t < to; t += TILE) {
        pack sum[TILE][SPAN];
        EACH_UNROLLED (i, TILE)
            EACH_UNROLLED (k, span)
                sum[i][k] = series(E, k)[t + i];
        for (int64_t s = most(t - f->q, earliest); s < t; s++) {
            const real *u = u_at(f, s) + (t - s);
            EACH_UNROLLED (i, TILE)
                EACH_UNROLLED (k, span)
                    sum[i][k] -= u[i] * series(E, k)[s];
        }
        EACH_UNROLLED (s, TILE) {
            const real *u = u_at(f, t + s);
            EACH_UNROLLED (k, span) {
                const pack error = series(E, k)[t + s] = sum[s][k] * f->precision[t + s];
                EACH_UNROLLED (i, TILE)
                    if (i > s)
                        sum[i][k] -= u[i - s] * error;
            }
        }
    }
}

/* Solves U e = x in place, for `count` packs of columns: e_t is the one-step error over F_t. The
 * steps from `earliest` up to `from` are solved already. */
static void solve_forward(const Factor *f, int64_t earliest, int64_t from, int64_t to, Panel E,
                          int count) {
    EACH_SPAN(k, count, forward_tile(span, f, earliest, from, to, section(E, 0, k)));
}

INLINE void backward_tile(const int span, const Factor *f, int64_t from, int64_t to, Panel B) {
    for (int64_t t = to - TILE; t >= from; t -= TILE) {
        pack sum[TILE][SPAN] = {{{0}}};
        const real *u[TILE];
        EACH_UNROLLED (i, TILE)
            u[i] = u_at(f, t + i);
        for (int ahead = f->q + TILE - 1; ahead >= TILE; ahead--)
            EACH_UNROLLED (i, TILE)
                EACH_UNROLLED (k, span)
                    sum[i][k] += u[i][ahead - i] * series(B, k)[t + ahead];
        EACH_UNROLLED (done, TILE) {
            const int s = TILE - 1 - done;
            EACH_UNROLLED (k, span) {
                const pack solved = series(B, k)[t + s] -= f->precision[t + s] * sum[s][k];
                EACH_UNROLLED (i, TILE)
                    if (i < s)
                        sum[i][k] += u[i][s - i] * solved;
            }
        }
    }
}

/* Solves diag(1/F) U' b = e in place, where the q steps from `to` on are solved already. */
static void solve_backward(const Factor *f, int64_t from, int64_t to, Panel B, int count) {
    EACH_SPAN(k, count, backward_tile(span, f, from, to, section(B, 0, k)));
}
