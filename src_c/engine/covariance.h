/* The state covariance P, held as itself or, along rows, as its square root. */

#if BY_LANES
#define IF_ROOT(P, ...)
#else
#include "square_root.h"
#define IF_ROOT(P, ...)                                                                            \
    if ((P)->rooted) {                                                                             \
        __VA_ARGS__                                                                                \
    }
#endif

typedef struct {
    int m;
    bool rooted;
    real *S;    /* P itself */
    real *f;    /* the loadings of the last row multiplied; scratch without a root */
    real *sums; /* scratch */
#if !BY_LANES
    Root root;
    int forgotten; /* rows left over by the last transition */
#endif
} Covariance;

static void cov_allocate(Covariance *P, int m, const Call *call, Arena *arena) {
    P->m = m;
    P->rooted = call->options.square_root || call->task == STSMC_SIMULATE;
    P->f = TAKE(arena, real, 1, padded(m));
    P->sums = TAKE(arena, real, 1, padded(m));
    IF_ROOT(P, root_allocate(&P->root, m, call->task == STSMC_SMOOTH, arena); return;)
    P->S = TAKE(arena, real, padded(m), padded(m));
}

/* P += X. Returns false if X proved not to be a covariance. */
INLINE bool cov_add(Covariance *P, const Matrix *X) {
    IF_ROOT(P, return (P->forgotten = root_add(&P->root, X)) >= 0;)
    sym_add_matrix(P->m, P->S, X);
    return true;
}

INLINE real cov_diagonal(const Covariance *P, int j) {
    IF_ROOT(P, return root_diagonal(&P->root, j);)
    return sym_at(P->m, P->S, j, j);
}

/* M = P z; returns z'P z. */
INLINE real cov_times(Covariance *P, const Row *z, real *M) {
    IF_ROOT(P, return root_times(&P->root, z, P->f, M);)
    sym_times_row(P->m, P->S, z, M, P->sums);
    return row_dot(P->m, z, M);
}

/* M = P e_j */
static void cov_column(Covariance *P, int j, real *M) {
    const real one = ONE;
    cov_times(P, &(Row){1, &j, &one, NULL}, M);
}

/* P -= M M'/F, after cov_times. */
INLINE void cov_observe(Covariance *P, real H, const real *M, real precision) {
    (void)H;
    IF_ROOT(P, if (precision != 0) root_observe(&P->root, H, P->f); return;)
    sym_rank1(P->m, P->S, -precision, M);
}

/* P += F K K' - K M' - M K', the update for any gain K, after cov_times. */
static void cov_apply_gain(Covariance *P, real H, real F, const real *M, const real *K) {
    (void)H;
    IF_ROOT(P, root_apply_gain(&P->root, H, P->f, K); return;)
    scale(P->m, 0.5 * F, K, P->f);
    axpy(P->m, -ONE, M, P->f);
    sym_rank2(P->m, P->S, K, P->f);
}

/* P <- T P T' */
INLINE void cov_transit(Covariance *P, const System *s, const Transit *work) {
    IF_ROOT(P, root_transit(&P->root, s, work); return;)
    sandwich(s, work, FORWARD, P->S);
}
