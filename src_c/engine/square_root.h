/* The square-root form: P = S'S with S upper triangular, updated by Givens rotations.
 *
 * The state's error is S'u, with u standard normal. For the smoother, each row of S drags a
 * second vector through the rotations: its share of the u of the step before. */
#include "../givens.h"

typedef struct {
    int m, ld, width;
    double *S;     /* 2 m + 1 rows of `width`: the factor, then room for the noise */
    double *head;  /* the row of the last observation: M / sqrt(F), and its share of u */
    double *rest;  /* m x m scratch for factoring */
    double *scale; /* m */
} Root;

static void root_allocate(Root *root, int m, bool dragging, Arena *arena) {
    root->m = m;
    root->ld = padded(m);
    root->width = dragging ? 2 * root->ld : root->ld;
    root->S = TAKE(arena, double, 2 * m + 1, root->width);
    root->head = TAKE(arena, double, 1, root->width);
    root->rest = TAKE(arena, double, m, root->ld);
    root->scale = TAKE(arena, double, 1, root->ld);
}

/* Writes rows g with sum g g' = X after the factor, by Cholesky's method with pivots chosen
 * on the scale of correlations. Returns the rank, or -1 if X is not positive semidefinite. */
static int root_factor(Root *root, const Matrix *X) {
    const int m = root->m, ld = root->ld;
    double *rest = root->rest;
    for (int i = 0; i < m; i++)
        clear(m, ROW(rest, ld, i));
    for (int e = 0; e < X->count; e++) {
        ROW(rest, ld, X->row[e])[X->col[e]] += X->value[e];
        if (X->row[e] != X->col[e])
            ROW(rest, ld, X->col[e])[X->row[e]] += X->value[e];
    }
    for (int i = 0; i < m; i++)
        root->scale[i] = ROW(rest, ld, i)[i] != 0 ? 1 / fabs(ROW(rest, ld, i)[i]) : 0;
    for (int rank = 0;; rank++) {
        int best = -1;
        double most = 8 * (m + 1) * DBL_EPSILON;
        for (int i = 0; i < m; i++) {
            const double left = ROW(rest, ld, i)[i] * root->scale[i];
            if (!(left > -1e-8))
                return -1;
            if (left > most * (1 + 1e-12))
                best = i, most = left;
        }
        if (best < 0)
            return rank;
        double *g = ROW(root->S, root->width, m + rank);
        clear(root->width, g);
        scale(m, 1 / sqrt(ROW(rest, ld, best)[best]), ROW(rest, ld, best), g);
        root->scale[best] = 0;
        for (int i = 0; i < m; i++)
            if (g[i] != 0)
                axpy(m, -g[i], g, ROW(rest, ld, i));
    }
}

/* P += X. Returns the number of rows left over, which hold the u that the state forgot. */
static int root_add(Root *root, const Matrix *X) {
    const int rank = root_factor(root, X);
    if (rank >= 0)
        triangularise(root->m + rank, root->m, root->width, root->width, root->S);
    return rank;
}

/* f = S z, so that z'P z = f'f. */
static void root_loadings(const Root *root, const Row *z, double *f) {
    for (int i = 0; i < root->m; i++)
        f[i] = row_dot(root->m, z, ROW(root->S, root->width, i));
}

/* Also M = P z = S'f; returns z'P z. */
static double root_times(const Root *root, const Row *z, double *f, double *M) {
    root_loadings(root, z, f);
    clear(root->m, M);
    for (int i = 0; i < root->m; i++)
        if (f[i] != 0)
            axpy(root->m, f[i], ROW(root->S, root->width, i), M);
    return dot(root->m, f, f);
}

static double root_diagonal(const Root *root, int j) {
    double sum = 0;
    for (int i = 0; i <= j; i++)
        sum += ROW(root->S, root->width, i)[j] * ROW(root->S, root->width, i)[j];
    return sum;
}

/* S <- S T', which root_add then makes triangular again. */
static void root_transit(Root *root, const System *s, const Transit *work) {
    for (int i = 0; i < root->m; i++)
        transit(s, work, FORWARD, 1, ROW(root->S, root->width, i));
}

/* Rotates [sqrt(H) 0; f S] to [sqrt(F) M'/sqrt(F); 0 S], from the last row up. */
static void root_observe(Root *root, double H, const double *f) {
    double corner = sqrt(H);
    clear(root->width, root->head);
    for (int i = root->m - 1; i >= 0; i--) {
        if (f[i] == 0)
            continue;
        const double r = radius(corner, f[i]);
        const int from = block_of(i);
        rotate(root->width - from, corner / r, f[i] / r, root->head + from,
               ROW(root->S, root->width, i) + from);
        corner = r;
    }
}

/* P <- (I - K z') P (I - K z')' + K H K', for any gain K. */
static void root_apply_gain(Root *root, double H, const double *f, const double *K) {
    for (int i = 0; i < root->m; i++)
        axpy(root->m, -f[i], K, ROW(root->S, root->width, i));
    scale(root->m, sqrt(H), K, ROW(root->S, root->width, root->m));
    triangularise(root->m + 1, root->m, root->ld, root->width, root->S);
}
