/* A checked call, as the public functions hand it to an engine. */
#ifndef STSMC_CALL_H
#define STSMC_CALL_H

#include <float.h>
#include <math.h>
#include <stdbool.h>
#include <stddef.h>
#include <string.h>

#include "stsmc.h"

enum { MATRICES = STSMC_G + 1 };

typedef struct {
    int task;
    stsmc_system system;
    stsmc_data data;
    stsmc_options options;
    stsmc_output output;
    int64_t longest;           /* the largest length of a problem */
    int64_t entries[MATRICES]; /* a step, over all terms of each matrix */
    bool weighted[MATRICES];
    bool turns[MATRICES]; /* has indices that change with time */
    bool correlated;      /* H has entries off its diagonal */

    stsmc_differenced differenced; /* the system's, if it has one */
    int64_t diffuse_regressors, stationary_states;

    /* For the search for a mode, which smooths by way of STSMC_SCORE. */
    double *u, *D;   /* shaped like y: each cell's smoothing error and its variance; or NULL */
    bool means_only; /* leaves out N, so that only u and d_squares have a meaning */
    bool indefinite; /* H, and so F, may be negative; the likelihood then takes log |F| */
} Call;

/* Fills `call` from structures of any version, and checks every size and index. */
int stsmc_check(Call *call, int task, const stsmc_system *system, const stsmc_data *data,
                const stsmc_options *options);

/* With `bytes`, an engine reports the workspace it needs; without, it runs the call. */
typedef int Variant(const Call *call, size_t *bytes);
Variant stsmc_dispatch; /* chooses among the others */
Variant stsmc_baseline_rows, stsmc_baseline_lanes;
Variant stsmc_avx2_rows, stsmc_avx2_lanes;
Variant stsmc_avx512_rows, stsmc_avx512_lanes;

/* The Schur recursion gives the status LEFT_OVER to the problems that it does not take. */
enum { LEFT_OVER = -1 };
Variant stsmc_dispatch_schur;
Variant stsmc_schur_baseline_rows, stsmc_schur_baseline_lanes;
Variant stsmc_schur_avx2_rows, stsmc_schur_avx2_lanes;
Variant stsmc_schur_avx512_rows, stsmc_schur_avx512_lanes;
Variant stsmc_hand_over; /* runs it, and then the general filter on those */

/* Copies a caller's structure; the fields that its version lacks are zero. */
static inline void adopt(void *to, size_t ours, const void *from, size_t theirs) {
    memset(to, 0, ours);
    memcpy(to, from, theirs < ours ? theirs : ours);
}

static inline bool is_symmetric(int matrix) {
    return matrix == STSMC_H || matrix == STSMC_Q || matrix == STSMC_P1;
}

static inline int64_t rows_of(const stsmc_system *system, int matrix) {
    if (matrix == STSMC_Z || matrix == STSMC_H || matrix == STSMC_D)
        return system->series;
    return matrix == STSMC_W   ? system->watched
           : matrix == STSMC_G ? system->shocks
                               : system->states;
}

static inline int64_t cols_of(const stsmc_system *system, int matrix) {
    if (matrix == STSMC_D || matrix == STSMC_C || matrix == STSMC_A1)
        return 1;
    return matrix == STSMC_H   ? system->series
           : matrix == STSMC_A ? system->diffuse
                               : system->states;
}

/* Term i with its defaults filled in. */
static inline stsmc_term term_at(const stsmc_system *system, int64_t i) {
    stsmc_term term;
    if (system->term_size == sizeof term)
        term = system->terms[i];
    else
        adopt(&term, sizeof term, (const char *)system->terms + (size_t)i * system->term_size,
              system->term_size);
    if (!term.row)
        term.count = rows_of(system, term.matrix) * cols_of(system, term.matrix);
    if (!term.row || !term.index_steps)
        term.index_steps = 1;
    if (!term.value || !term.value_steps)
        term.value_steps = 1;
    return term;
}

static inline int64_t common_multiple(int64_t a, int64_t b) {
    int64_t divisor = a;
    for (int64_t rest = b, next; rest; rest = next)
        next = divisor % rest, divisor = rest;
    return a / divisor * b;
}

static inline int64_t start_of(const stsmc_data *data, int64_t problem) {
    return data->start ? data->start[problem] : 0;
}

static inline int64_t length_of(const stsmc_data *data, int64_t problem) {
    return data->length ? data->length[problem] : data->rows - start_of(data, problem);
}

#endif
