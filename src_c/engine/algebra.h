/* Vectors and symmetric matrices. Vectors are aligned and padded with zeros to whole blocks.
 *
 * A symmetric matrix of order m has padded(m) rows and columns. Only its lower triangle of
 * BLOCK x BLOCK blocks is kept, with the diagonal blocks whole, so that every row is a whole
 * number of packs. */

enum { BLOCK = PER > 2 ? PER : 2 };

INLINE int padded(int n) {
    return (n + BLOCK - 1) / BLOCK * BLOCK;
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

INLINE void clear(int n, real *x) {
    for (int k = 0; k < packs(n); k++)
        PACKS(x)[k] = (pack){0};
}

/* y = a x */
INLINE void scale(int n, real a, const real *x, real *y) {
    for (int k = 0; k < packs(n); k++)
        PACKS(y)[k] = a * PACKS(x)[k];
}

INLINE void copy(int n, const real *x, real *y) {
    scale(n, ONE, x, y);
}

/* y += a x */
INLINE void axpy(int n, real a, const real *x, real *y) {
    for (int k = 0; k < packs(n); k++)
        PACKS(y)[k] += a * PACKS(x)[k];
}

INLINE real dot(int n, const real *x, const real *y) {
    pack even = {0}, odd = {0};
    int k = 0;
    for (; k + 1 < packs(n); k += 2) {
        even += PACKS(x)[k] * PACKS(y)[k];
        odd += PACKS(x)[k + 1] * PACKS(y)[k + 1];
    }
    if (k < packs(n))
        even += PACKS(x)[k] * PACKS(y)[k];
    return total(even + odd);
}

/* `height` rows and `span` packs of C = A B, summed in registers. */
INLINE void multiply_tile(const int height, const int span, int inner, int ld, const real *A,
                          const real *B, real *C) {
    pack sum[4][2] = {{{0}}};
    for (int j = 0; j < inner; j++)
        for (int i = 0; i < height; i++)
            for (int k = 0; k < span; k++)
                sum[i][k] += ROW(A, ld, i)[j] * PACKS(ROW(B, ld, j))[k];
    for (int i = 0; i < height; i++)
        for (int k = 0; k < span; k++)
            PACKS(ROW(C, ld, i))[k] = sum[i][k];
}

INLINE void multiply_rows(const int height, int inner, int cols, int ld, const real *A,
                          const real *B, real *C) {
    int k = 0;
    for (; k + 1 < packs(cols); k += 2)
        multiply_tile(height, 2, inner, ld, A, B + k * PER, C + k * PER);
    if (k < packs(cols))
        multiply_tile(height, 1, inner, ld, A, B + k * PER, C + k * PER);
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
    const int ld = padded(m), low = i < j ? i : j, high = i < j ? j : i;
    ROW(S, ld, high)[low] += x;
    if (low != high && block_of(high) <= low)
        ROW(S, ld, low)[high] += x;
}

/* y = a S_i if `first`, and otherwise y += a S_i, for row i. */
INLINE void sym_row(int m, const real *S, int i, real a, bool first, real *y) {
    const int ld = padded(m), kept = block_of(i) + BLOCK;
    if (first) {
        scale(kept, a, ROW(S, ld, i), y);
        for (int j = kept; j < m; j++)
            y[j] = a * ROW(S, ld, j)[i];
    } else {
        axpy(kept, a, ROW(S, ld, i), y);
        for (int j = kept; j < m; j++)
            y[j] += a * ROW(S, ld, j)[i];
    }
}

/* S += a (e_i x' + x e_i') */
INLINE void sym_add_row(int m, real *S, int i, real a, const real *x) {
    const int ld = padded(m);
    axpy(block_of(i) + BLOCK, a, x, ROW(S, ld, i));
    for (int j = block_of(i); j < m; j++)
        ROW(S, ld, j)[i] += a * x[j];
}

/* S += a x x'. The product (x_i x_j) a keeps the diagonal blocks exactly symmetric. */
INLINE void sym_rank1(int m, real *restrict S, real a, const real *restrict x) {
    const int ld = padded(m);
    for (int i = 0; i < m; i += 2) {
        pack *upper = PACKS(ROW(S, ld, i)), *lower = PACKS(ROW(S, ld, i + 1));
        const real x0 = x[i], x1 = x[i + 1];
        for (int k = 0; k < packs(block_of(i) + BLOCK); k++) {
            const pack xk = PACKS(x)[k];
            upper[k] += (x0 * xk) * a;
            lower[k] += (x1 * xk) * a;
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
        pack *row = PACKS(ROW(S, ld, i));
        const real xi = x[i], yi = y[i];
        for (int k = 0; k < packs(block_of(i) + BLOCK); k++)
            row[k] += xi * PACKS(y)[k] + yi * PACKS(x)[k];
    }
    sym_mirror(m, S, false);
}

/* y = S x. Each kept entry serves its row and its column; `sums` is a scratch vector. */
INLINE void sym_times(int m, const real *restrict S, const real *restrict x, real *restrict y,
                      real *restrict sums) {
    const int ld = padded(m);
    clear(ld, y);
    for (int i = 0; i < m; i += 2) {
        const pack *upper = PACKS(ROW(S, ld, i)), *lower = PACKS(ROW(S, ld, i + 1));
        const real x0 = x[i], x1 = x[i + 1];
        pack sum0 = {0}, sum1 = {0};
        int k = 0;
        for (; k < packs(block_of(i)); k++) {
            const pack s0 = upper[k], s1 = lower[k], xk = PACKS(x)[k];
            sum0 += s0 * xk;
            sum1 += s1 * xk;
            PACKS(y)[k] = PACKS(y)[k] + x0 * s0 + x1 * s1;
        }
        for (; k < packs(block_of(i) + BLOCK); k++)
            PACKS(y)[k] = PACKS(y)[k] + x0 * upper[k] + x1 * lower[k];
        sums[i] = i < BLOCK ? ZERO : total(sum0);
        sums[i + 1] = i < BLOCK ? ZERO : total(sum1);
    }
    axpy(m, ONE, sums, y);
}
