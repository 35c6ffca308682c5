/* Columns of numbers over time, and the products that are taken of them.
 *
 * A panel keeps each pack of PER columns as one contiguous series over time. Products go TILE steps
 * at a time, with their sums in registers. The order in which a sum is taken never depends on the
 * number of columns, so a lane's results do not depend on the other lanes. */

enum { TILE = 4, SPAN = WIDTH == 8 ? 4 : 2 }; /* AVX-512 has twice the registers */

/* Runs i below a constant n <= 8. Left as a loop, it would keep a tile's sums in memory. */
#define EACH_UNROLLED(i, n) _Pragma("GCC unroll 8") for (int i = 0; i < (n); i++)

/* Does `body` for all of `count` packs, with `span`, a constant, of them from pack k on. */
#define EACH_SPAN(k, count, body)                                                                  \
    for (int k = 0; k < (count);) {                                                                \
        if (SPAN > 2 && k + SPAN <= (count)) {                                                     \
            const int span = SPAN;                                                                 \
            body, k += span;                                                                       \
        } else if (k + 2 <= (count)) {                                                             \
            const int span = 2;                                                                    \
            body, k += span;                                                                       \
        } else {                                                                                   \
            const int span = 1;                                                                    \
            body, k += span;                                                                       \
        }                                                                                          \
    }

INLINE int packs(int columns) {
    return (columns + PER - 1) / PER;
}

INLINE int64_t whole_tiles(int64_t steps) {
    return (steps + TILE - 1) & -TILE;
}

INLINE int64_t least(int64_t a, int64_t b) {
    return a < b ? a : b;
}

INLINE int64_t most(int64_t a, int64_t b) {
    return a > b ? a : b;
}

INLINE void clear(int64_t count, pack *x) {
    for (int64_t i = 0; i < count; i++)
        x[i] = (pack){0};
}

typedef struct {
    pack *first;      /* step 0 of the first series */
    ptrdiff_t stride; /* from one series to the next */
} Panel;

INLINE pack *series(Panel panel, int k) {
    return panel.first + k * panel.stride;
}

/* The same panel from step t and pack k on. */
INLINE Panel section(Panel panel, int64_t t, int k) {
    return (Panel){series(panel, k) + t, panel.stride};
}

/* Column c, whose step t is at [t * PER]. */
INLINE real *column(Panel panel, int c) {
    return (real *)series(panel, c / PER) + c % PER;
}

/* A small matrix whose rows are whole packs. */
typedef struct {
    pack *first;
    ptrdiff_t width; /* in packs */
} Table;

INLINE pack *row_packs(Table table, int i) {
    return table.first + i * table.width;
}

INLINE real *row(Table table, int i) {
    return (real *)row_packs(table, i);
}

static Table take_table(Arena *arena, int rows, int columns) {
    return (Table){TAKE(arena, pack, rows, packs(columns)), packs(columns)};
}

/* A polynomial in the lag operator, without the coefficients that are always zero. */
typedef struct {
    int count;
    int *lag;
    real *value;
} Taps;

/* out_t = sum_i value_i in_{t + way lag_i}. It works in place, as it never reads what it wrote. */
static void convolve(const Taps *taps, int way, int64_t steps, const pack *in, pack *out) {
    for (int64_t done = 0; done < steps; done += TILE) {
        const int64_t t = way > 0 ? done : steps - TILE - done;
        pack sum[TILE] = {{0}};
        for (int j = 0; j < taps->count; j++) {
            const pack *lagged = in + t + way * taps->lag[j];
            EACH_UNROLLED (i, TILE)
                sum[i] += taps->value[j] * lagged[i];
        }
        EACH_UNROLLED (i, TILE)
            out[t + i] = sum[i];
    }
}

INLINE void cross_tile(const int height, const int span, int64_t steps, const real *weight, Panel A,
                       int a, Panel B, Table sums) {
    pack sum[TILE][SPAN];
    const real *left[TILE];
    EACH_UNROLLED (i, height) {
        left[i] = column(A, a + i);
        EACH_UNROLLED (k, span)
            sum[i][k] = row_packs(sums, a + i)[k];
    }
    for (int64_t t = 0; t < steps; t++)
        EACH_UNROLLED (k, span) {
            const pack right = weight[t] * series(B, k)[t];
            EACH_UNROLLED (i, height)
                sum[i][k] += left[i][t * PER] * right;
        }
    EACH_UNROLLED (i, height)
        EACH_UNROLLED (k, span)
            row_packs(sums, a + i)[k] = sum[i][k];
}

/* sums += A' diag(weight) B, for `rows` columns of A and `cols` of B. If A is B, at least the lower
 * triangle. */
static void add_cross_products(int64_t steps, const real *weight, Panel A, int rows, Panel B,
                               int cols, Table sums) {
    for (int a = 0, height; a < rows; a += height) {
        height = a + TILE <= rows ? TILE : 1;
        const int count = packs(A.first == B.first ? a + height : cols);
        if (height == TILE) {
            EACH_SPAN(k, count,
                      cross_tile(TILE, span, steps, weight, A, a, section(B, 0, k),
                                 (Table){sums.first + k, sums.width}));
        } else {
            EACH_SPAN(k, count,
                      cross_tile(1, span, steps, weight, A, a, section(B, 0, k),
                                 (Table){sums.first + k, sums.width}));
        }
    }
}

INLINE void combine_tile(const int span, int64_t steps, Panel A, int count, Table mix, int first,
                         bool adding, Panel out) {
    for (int64_t t = 0; t < steps; t += TILE) {
        pack sum[TILE][SPAN];
        EACH_UNROLLED (i, TILE)
            EACH_UNROLLED (k, span)
                sum[i][k] = adding ? series(out, first + k)[t + i] : (pack){0};
        for (int a = 0; a < count; a++) {
            const real *left = column(A, a) + t * PER;
            EACH_UNROLLED (i, TILE)
                EACH_UNROLLED (k, span)
                    sum[i][k] += left[i * PER] * row_packs(mix, a)[first + k];
        }
        EACH_UNROLLED (i, TILE)
            EACH_UNROLLED (k, span)
                series(out, first + k)[t + i] = sum[i][k];
    }
}

/* out = A mix, or out += A mix, where mix is rows x cols. If it is `triangular`, it has zeros below
 * its diagonal in every column but the first. */
static void combine(int64_t steps, Panel A, int rows, Table mix, int cols, bool triangular,
                    bool adding, Panel out) {
    EACH_SPAN(k, packs(cols),
              combine_tile(span, steps, A,
                           triangular && k ? (int)least(rows, (k + span) * PER) : rows, mix, k,
                           adding, out));
}

enum { LAG_TILE = 7 }; /* their sums and lagged values fill 16 registers */

/* sums_h += sum_t now_t past_{t-h}, for h below `lags` rounded up to whole tiles of lags. */
static void add_lagged_products(int64_t steps, const pack *now, const pack *past, int lags,
                                pack *sums) {
    for (int lag = 0; lag < lags; lag += LAG_TILE) {
        pack sum[LAG_TILE];
        EACH_UNROLLED (h, LAG_TILE)
            sum[h] = sums[lag + h];
        for (int64_t t = 0; t < steps; t++)
            EACH_UNROLLED (h, LAG_TILE)
                sum[h] += now[t] * past[t - lag - h];
        EACH_UNROLLED (h, LAG_TILE)
            sums[lag + h] = sum[h];
    }
}

INLINE void band_tile(const int span, int64_t steps, Table band, int lags, const real *past,
                      const real *future, bool adding, int first, Panel out) {
    for (int64_t t = 0; t < steps; t += TILE) {
        pack sum[TILE][SPAN];
        EACH_UNROLLED (i, TILE)
            EACH_UNROLLED (k, span)
                sum[i][k] = adding ? series(out, first + k)[t + i] : (pack){0};
        for (int h = 0; h < lags; h++)
            EACH_UNROLLED (i, TILE) {
                const real pair = past[(t + i - h) * PER] + future[(t + i + h) * PER];
                EACH_UNROLLED (k, span)
                    sum[i][k] += pair * row_packs(band, h)[first + k];
            }
        EACH_UNROLLED (i, TILE)
            EACH_UNROLLED (k, span)
                series(out, first + k)[t + i] = sum[i][k];
    }
}

/* Sets out_t to sum_h band_h (past_{t-h} + future_{t+h}), or adds that, for each column of a band.
 */
static void multiply_band(int64_t steps, Table band, int lags, int cols, const real *past,
                          const real *future, bool adding, Panel out) {
    EACH_SPAN(k, packs(cols), band_tile(span, steps, band, lags, past, future, adding, k, out));
}
