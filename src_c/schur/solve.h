/* Solves with the factor U and with its transpose, a tile of steps at a time. */

/* From u_t to the next. */
INLINE ptrdiff_t step_after(const Factor *f, int64_t t) {
    return t < f->last ? f->U.width * PER : 0;
}

INLINE void forward_tile(const int span, const Factor *f, int64_t earliest, int64_t from,
                         int64_t to, Panel E) {
    for (int64_t t = from; t < to; t += TILE) {
        pack sum[TILE][SPAN];
        EACH_UNROLLED (i, TILE)
            EACH_UNROLLED (k, span)
                sum[i][k] = series(E, k)[t + i];
        int64_t s = most(t - f->q, earliest);
        for (const real *u = u_at(f, s) + (t - s); s < t; u += step_after(f, s++) - 1) {
            EACH_UNROLLED (i, TILE)
                EACH_UNROLLED (k, span)
                    sum[i][k] -= u[i] * series(E, k)[s];
        }
        EACH_UNROLLED (j, TILE) {
            const real *u = u_at(f, t + j);
            EACH_UNROLLED (k, span) {
                const pack error = series(E, k)[t + j] = sum[j][k] * f->precision[t + j];
                EACH_UNROLLED (i, TILE)
                    if (i > j)
                        sum[i][k] -= u[i - j] * error;
            }
        }
    }
}

#if !BY_LANES
typedef double tile __attribute__((vector_size(8 * TILE), aligned(8)));

/* The same for the first column alone, with a tile's steps in one vector. */
static void solve_first_column(const Factor *f, int64_t earliest, int64_t from, int64_t to,
                               double *e) {
    for (int64_t t = from; t < to; t += TILE) {
        tile sum = {e[t * PER], e[(t + 1) * PER], e[(t + 2) * PER], e[(t + 3) * PER]};
        int64_t s = most(t - f->q, earliest);
        const double *u = u_at(f, s) + (t - s);
        for (; s < least(t, f->last); s++, u += f->U.width * PER - 1)
            sum -= *(const tile *)u * e[s * PER];
#pragma GCC unroll 4
        for (; s < t; s++, u--) /* in the steady state */
            sum -= *(const tile *)u * e[s * PER];
        double left[TILE] = {sum[0], sum[1], sum[2], sum[3]};
        EACH_UNROLLED (j, TILE) {
            const double precision = f->precision[t + j];
            u = u_at(f, t + j);
            e[(t + j) * PER] = left[j] * precision;
            EACH_UNROLLED (i, TILE)
                if (i > j)
                    left[i] -= u[i - j] * precision * left[j];
        }
    }
}
#endif

/* Solves U e = x in place, for some columns: e_t is the one-step error over F_t. The
 * steps from `earliest` up to `from` are solved already. */
static void solve_forward(const Factor *f, int64_t earliest, int64_t from, int64_t to, Panel E,
                          int columns) {
#if !BY_LANES
    if (columns == 1) {
        solve_first_column(f, earliest, from, to, column(E, 0));
        return;
    }
#endif
    EACH_SPAN(k, packs(columns), forward_tile(span, f, earliest, from, to, section(E, 0, k)));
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
