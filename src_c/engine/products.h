/* Products with the system matrices, sparse or dense. */

/* z'x */
INLINE real row_dot(int m, const Row *z, const real *x) {
    if (z->dense)
        return dot(m, z->dense, x);
    real sum = ZERO;
    for (int e = 0; e < z->count; e++)
        sum += z->value[e] * x[z->col[e]];
    return sum;
}

/* y_j += z'X_j, for `count` vectors in a row. */
INLINE void add_row_dots(int m, const Row *z, int count, const real *X, real *restrict y) {
    for (int j = 0; z->dense && j < count; j++)
        y[j] += dot(m, z->dense, ROW(X, padded(m), j));
    for (int e = 0; !z->dense && e < z->count; e++)
        for (int j = 0; j < count; j++)
            y[j] += z->value[e] * ROW(X, padded(m), j)[z->col[e]];
}

/* |z|'|x|, which bounds the rounding error of z'x. */
static real row_size(const Row *z, const real *x) {
    real sum = ZERO;
    for (int e = 0; e < z->count; e++)
        sum += magnitude(z->value[e] * x[z->col[e]]);
    return sum;
}

/* x += a z */
INLINE void row_axpy(int m, real a, const Row *z, real *x) {
    if (z->dense)
        axpy(m, a, z->dense, x);
    else
        for (int e = 0; e < z->count; e++)
            x[z->col[e]] += a * z->value[e];
}

/* y = S z */
INLINE void sym_times_row(int m, const real *S, const Row *z, real *y, real *sums) {
    if (z->dense)
        sym_times(m, S, z->dense, y, sums);
    else if (!z->count)
        clear(m, y);
    else
        for (int e = 0; e < z->count; e++)
            sym_row(m, S, z->col[e], z->value[e], e == 0, y);
}

/* S += z x' + x z' */
INLINE void sym_add_rows(int m, real *S, const Row *z, const real *x) {
    if (z->dense)
        sym_rank2(m, S, z->dense, x);
    else
        for (int e = 0; e < z->count; e++)
            sym_add_row(m, S, z->col[e], z->value[e], x);
}

/* S += X, for Q or P1. */
INLINE void sym_add_matrix(int m, real *S, const Matrix *X) {
    for (int e = 0; e < X->count; e++)
        sym_add(m, S, X->row[e], X->col[e], X->value[e]);
}

/* x += X, for c or a1. */
INLINE void add_vector(real *x, const Matrix *X) {
    for (int e = 0; e < X->count; e++)
        x[X->row[e]] += X->value[e];
}

/* y += a x, with the symmetric matrix that has only entry e of X, set to one. */
INLINE void entry_axpy(const Matrix *X, int e, real a, const real *x, real *y) {
    y[X->row[e]] += a * x[X->col[e]];
    if (X->row[e] != X->col[e])
        y[X->col[e]] += a * x[X->row[e]];
}

/* Scratch for products with T. */
typedef struct {
    real *moves; /* one for each entry of T */
    real *rows;  /* a vector for each state, or for each vector that is moved at once */
} Transit;

/* x += a E x */
INLINE void shear(const Matrix *E, const Map *map, real a, real *x, real *moves) {
    for (int e = 0; e < E->count; e++)
        moves[e] = a * E->value[e] * x[map->from[e]];
    for (int e = 0; e < E->count; e++)
        x[map->to[e]] += moves[e];
}

/* x <- T x, or T'x going BACKWARD, for `count` vectors in a row. */
INLINE void transit(const System *s, const Transit *work, int way, int count, real *x) {
    const Matrix *T = &s->matrix[STSMC_T];
    const int ld = padded(s->m);
    if (T->dense) {
        multiply(count, s->m, false, x, s->map[way].transposed, work->rows);
        for (int c = 0; c < count; c++)
            copy(s->m, ROW(work->rows, ld, c), ROW(x, ld, c));
    } else if (T->count == 1) {
        const int from = s->map[way].from[0], to = s->map[way].to[0];
        for (real *end = ROW(x, ld, count); x < end; x += ld)
            x[to] += T->value[0] * x[from];
    } else if (T->count) {
        for (int c = 0; c < count; c++)
            shear(T, &s->map[way], ONE, ROW(x, ld, c), work->moves);
    }
}

/* With T = I + E, T S T' is S + B + B' for B = E S (I + E'/2), which has one row for each row
 * of E. */
static void sandwich_any(const System *s, const Transit *work, int way, real *S) {
    const Matrix *T = &s->matrix[STSMC_T];
    const Map *map = &s->map[way];
    const int m = s->m, ld = padded(m);
    real *B = work->rows;
    if (T->dense) {
        sym_mirror(m, S, true);
        multiply(m, m, false, map->dense, S, B);
        multiply(m, m, true, B, map->transposed, S);
        sym_mirror(m, S, false);
        return;
    }
    for (int e = 0, begun = 0; e < T->count; e++) {
        const bool first = map->slot[e] == begun;
        sym_row(m, S, map->from[e], T->value[e], first, ROW(B, ld, map->slot[e]));
        begun += first;
    }
    for (int i = 0; i < map->targets; i++) {
        shear(T, map, splat(0.5), ROW(B, ld, i), work->moves);
        sym_add_row(m, S, map->target[i], ONE, ROW(B, ld, i));
    }
}

/* S <- T S T', or T'S T going BACKWARD. */
INLINE void sandwich(const System *s, const Transit *work, int way, real *S) {
    const Matrix *T = &s->matrix[STSMC_T];
    const Map *map = &s->map[way];
    if (T->count == 1 && !T->dense && (map->to[0] ^ map->from[0]) == 1) {
        /* A slope beside its level: in place, on the pair's columns and then on its rows. */
        const ptrdiff_t to = map->to[0], from = map->from[0], ld = padded(s->m);
        const real c = T->value[0];
        real *row = ROW(S, ld, block_of((int)to));
        for (const real *end = ROW(S, ld, s->m); row < end; row += 2 * ld) {
            row[to] += c * row[from];
            row[ld + to] += c * row[ld + from];
        }
        axpy((int)to + 1, c, ROW(S, ld, from), ROW(S, ld, to));
    } else if (T->count) {
        sandwich_any(s, work, way, S);
    }
}
