/* Vectors and symmetric matrices. Vectors are aligned and padded with zeros to whole blocks.
 *
 * A symmetric matrix of order m has padded(m) rows and columns. Only its lower triangle of
 * BLOCK x BLOCK blocks is kept, with the diagonal blocks whole, so that every row is a whole
 * number of packs. */

enum { BLOCK = PER > 2 ? PER : 2 };

INLINE int padded(int n) {
    return (n + BLOCK - 1) & -BLOCK;
}

INLINE int packs(int n) {
    return (int)((unsigned)(n + PER - 1) / PER);
}

/* The first index of the block that holds i. */
INLINE int block_of(int i) {
    return i & -BLOCK;
}

#define PACKS(x) ((pack *)(x))
#define ROW(S, stride, i) ((S) + (ptrdiff_t)(i) * (stride))

/* Runs k over the packs of n entries, a whole block at a time. */
#define EACH_PACK(k, n)                                                                            \
    for (ptrdiff_t block_ = 0; block_ < (n); block_ += BLOCK)                                      \
    _Pragma("GCC unroll 2") for (ptrdiff_t k = block_; k < block_ + BLOCK; k += PER)

/* The pack that starts at entry k. */
#define AT(x, k) (*PACKS((x) + (k)))

INLINE void clear(int n, real *x) {
    EACH_PACK (k, n)
        AT(x, k) = (pack){0};
}

/* y = a x */
INLINE void scale(int n, real a, const real *x, real *y) {
    EACH_PACK (k, n)
        AT(y, k) = a * AT(x, k);
}

INLINE void copy(int n, const real *x, real *y) {
    EACH_PACK (k, n)
        AT(y, k) = AT(x, k);
}

/* y += a x */
INLINE void axpy(int n, real a, const real *x, real *y) {
    EACH_PACK (k, n)
        AT(y, k) += a * AT(x, k);
}

INLINE real dot(int n, const real *x, const real *y) {
    pack sums[2] = {{0}};
    EACH_PACK (k, n)
        sums[k - block_ > 0] += AT(x, k) * AT(y, k);
    return total(PER == 1 ? sums[0] + sums[1] : sums[0]);
}

enum { SPAN = PER == 8 ? 4 : 2 }; /* AVX-512 has twice the registers */

/* Runs i below a constant n <= 4. Left as a loop, it would keep a tile's sums in memory. */
#define EACH_UNROLLED(i, n) _Pragma("GCC unroll 4") for (int i = 0; i < (n); i++)

/* `height` rows and `span` packs of C = A B, summed in registers. */
INLINE void multiply_tile(const int height, const int span, int inner, int ld, const real *A,
                          const real *B, real *C) {
    pack sum[4][4] = {{{0}}};
    for (int j = 0; j < inner; j++)
        EACH_UNROLLED (i, height)
            EACH_UNROLLED (k, span)
                sum[i][k] += ROW(A, ld, i)[j] * PACKS(ROW(B, ld, j))[k];
    EACH_UNROLLED (i, height)
        EACH_UNROLLED (k, span)
            PACKS(ROW(C, ld, i))[k] = sum[i][k];
}

INLINE void multiply_rows(const int height, int inner, int cols, int ld, const real *A,
                          const real *B, real *C) {
    int k = 0;
    for (; k + SPAN <= packs(cols); k += SPAN)
        multiply_tile(height, SPAN, inner, ld, A, B + k * PER, C + k * PER);
    EACH_UNROLLED (span, SPAN)
        if (span && k + span == packs(cols))
            multiply_tile(height, span, inner, ld, A, B + k * PER, C + k * PER);
}

/* C = A B, with A rows x m and B m x m. With `lower`, only the blocks that a symmetric C keeps.
 */
static void multiply(int rows, int m, bool lower, const real *A, const real *B, real *C) {
    const int ld = padded(m);
    int i = 0;
    for (; i + 4 <= rows; i += 4)
        multiply_rows(4, m, lower ? padded(i + 4) : m, ld, ROW(A, ld, i), B, ROW(C, ld, i));
    for (; i < rows; i++)
        multiply_rows(1, m, m, ld, ROW(A, ld, i), B, ROW(C, ld, i));
}

INLINE real sym_at(int m, const real *S, int i, int j) {
    return i > j ? ROW(S, padded(m), i)[j] : ROW(S, padded(m), j)[i];
}

/* S_ij += x, and so S_ji. */
INLINE void sym_add(int m, real *S, int i, int j, real x) {
    const ptrdiff_t ld = padded(m);
    if (block_of(j) <= i)
        S[i * ld + j] += x;
    if (i != j && block_of(i) <= j)
        S[j * ld + i] += x;
}

/* y = a S_i if `first`, and otherwise y += a S_i, for row i. */
INLINE void sym_row(int m, const real *S, int i, real a, bool first, real *y) {
    const ptrdiff_t ld = padded(m), kept = block_of(i) + BLOCK;
    const real *row = S + i * ld, *below = S + kept * ld + i;
    if (first) {
        scale(i + 1, a, row, y);
        for (ptrdiff_t j = kept; j < m; j += 2, below += 2 * ld)
            y[j] = a * below[0], y[j + 1] = a * below[ld];
    } else {
        axpy(i + 1, a, row, y);
        for (ptrdiff_t j = kept; j < m; j += 2, below += 2 * ld)
            y[j] += a * below[0], y[j + 1] += a * below[ld];
    }
}

/* S += a (e_i x' + x e_i') */
INLINE void sym_add_row(int m, real *S, int i, real a, const real *x) {
    const ptrdiff_t ld = padded(m);
    real *below = S + block_of(i) * ld + i;
    axpy(i + 1, a, x, S + i * ld);
    for (ptrdiff_t j = block_of(i); j < m; j += 2, below += 2 * ld)
        below[0] += a * x[j], below[ld] += a * x[j + 1];
}

/* S += a x x'. In the diagonal blocks, the product (x_i x_j) a keeps S exactly symmetric. */
INLINE void sym_rank1(int m, real *restrict S, real a, const real *restrict x) {
    const ptrdiff_t ld = padded(m);
    for (ptrdiff_t i = 0; i < m; i += 2, S += 2 * ld) {
        const ptrdiff_t edge = i & -BLOCK;
        const real x0 = x[i], x1 = x[i + 1], a0 = a * x0, a1 = a * x1;
        EACH_PACK (k, edge) {
            const pack xk = AT(x, k);
            AT(S, k) += a0 * xk;
            AT(S + ld, k) += a1 * xk;
        }
        EACH_PACK (k, BLOCK) {
            const pack xk = AT(x, edge + k);
            AT(S, edge + k) += (x0 * xk) * a;
            AT(S + ld, edge + k) += (x1 * xk) * a;
        }
    }
}

/* Copies the lower triangle over the upper one, within the diagonal blocks or `everywhere`. */
static void sym_mirror(int m, real *S, bool everywhere) {
    const int ld = padded(m);
    for (int i = 1; i < m; i++)
        for (int j = everywhere ? 0 : block_of(i); j < i; j++)
            ROW(S, ld, j)[i] = ROW(S, ld, i)[j];
}

/* S += x y' + y x' */
static void sym_rank2(int m, real *restrict S, const real *restrict x, const real *restrict y) {
    const int ld = padded(m);
    for (int i = 0; i < m; i++) {
        const real xi = x[i], yi = y[i];
        EACH_PACK (k, i + 1)
            AT(ROW(S, ld, i), k) += xi * AT(y, k) + yi * AT(x, k);
    }
    sym_mirror(m, S, false);
}

/* y = S x. Each kept entry serves its row and its column; `sums` is a scratch vector. */
INLINE void sym_times(int m, const real *restrict S, const real *restrict x, real *restrict y,
                      real *restrict sums) {
    const ptrdiff_t ld = padded(m);
    if (BLOCK > 2)
        clear(m, y);
    for (ptrdiff_t i = 0; i < m; i += 2, S += 2 * ld) {
        const ptrdiff_t edge = i & -BLOCK;
        const real x0 = x[i], x1 = x[i + 1];
        pack sum0 = {0}, sum1 = {0};
        EACH_PACK (k, edge) {
            const pack s0 = AT(S, k), s1 = AT(S + ld, k);
            sum0 += s0 * AT(x, k);
            sum1 += s1 * AT(x, k);
            AT(y, k) = AT(y, k) + x0 * s0 + x1 * s1;
        }
        EACH_PACK (k, BLOCK) {
            const pack own = x0 * AT(S, edge + k) + x1 * AT(S + ld, edge + k);
            AT(y, edge + k) = BLOCK > 2 ? AT(y, edge + k) + own : own;
        }
        /* Along wide rows, a store to one entry of y would stall the next load of its pack. */
        real *into = BLOCK > 2 ? sums : y;
        into[i] = (BLOCK > 2 ? ZERO : y[i]) + (edge ? total(sum0) : ZERO);
        into[i + 1] = (BLOCK > 2 ? ZERO : y[i + 1]) + (edge ? total(sum1) : ZERO);
    }
    if (BLOCK > 2)
        axpy(m, ONE, sums, y);
}
