/* The C interface's promises, with no Python. CI also runs this on ARM and under sanitizers. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <stsmc.h>

#define CHECK(condition)                                                                           \
    if (!(condition))                                                                              \
    return printf("failed: %s\n", #condition), EXIT_FAILURE

enum { N = 50, M = 9, PROBLEMS = 11 };
static char workspace[1 << 20];

int main(void) {
    /* The sum of M random walks that start from one diffuse point, seen without noise, is a
     * random walk whose likelihood and score are known. */
    double y[N], ones[M], weights[PROBLEMS], score[PROBLEMS], squares = 0;
    int32_t diagonal[M];
    for (int t = 0; t < N; t++) {
        y[t] = sin(t * t);
        squares += t ? (y[t] - y[t - 1]) * (y[t] - y[t - 1]) : 0;
    }
    for (int i = 0; i < M; i++)
        ones[i] = 1, diagonal[i] = i;
    for (int i = 0; i < PROBLEMS; i++)
        weights[i] = 0.1 * (i + 1);
    const stsmc_term terms[] = {
        {.matrix = STSMC_Z, .value = ones},
        {.matrix = STSMC_T, .value = ones, .count = M, .row = diagonal, .col = diagonal},
        {.matrix = STSMC_Q,
         .value = ones,
         .count = M,
         .row = diagonal,
         .col = diagonal,
         .weight = 1},
        {.matrix = STSMC_A, .value = ones, .count = 1, .row = diagonal, .col = diagonal}};
    stsmc_system system = {sizeof system, sizeof *terms, terms, 4, 1, M, 1, 1, 1, 0, 0};
    stsmc_data data = {
        .size = sizeof data, .rows = N, .y = y, .problems = PROBLEMS, .weights = weights};
    stsmc_options options = {.size = sizeof options,
                             .workspace = workspace + 1,
                             .workspace_bytes = sizeof workspace - 1};
    stsmc_summary summary[PROBLEMS];
    stsmc_output output = {.size = sizeof output, .summary = summary, .score = score};
    CHECK(stsmc_version() == STSMC_VERSION);

    for (options.isa = STSMC_BASELINE; options.isa <= STSMC_AVX512; options.isa++)
        for (int way = 0; way < 3; way++) {
            options.layout = way ? STSMC_ROWS : STSMC_LANES;
            options.square_root = way == 2;
            const int status = stsmc_run(STSMC_SCORE, &system, &data, &options, &output);
            CHECK(status == (stsmc_has_isa(options.isa) ? STSMC_OK : STSMC_BAD_ISA));
            for (int i = 0; status == STSMC_OK && i < PROBLEMS; i++) {
                const double F = M * weights[i], two_pi = 8 * atan(1);
                CHECK(fabs(summary[i].loglik + ((N - 1) * log(two_pi * F) + squares / F) / 2) <
                      1e-10);
                CHECK(fabs(score[i] - (squares / F - (N - 1)) / (2 * weights[i])) < 1e-9);
            }
        }
    options.isa = STSMC_BEST_ISA;

    /* An older caller's structure ends early, and what lies beyond it is never read. */
    stsmc_output older;
    memset(&older, 0xff, sizeof older);
    older.size = offsetof(stsmc_output, score);
    older.summary = summary;
    CHECK(stsmc_run(STSMC_SMOOTH, &system, &data, &options, &older) == STSMC_OK);

    /* A failure carries its time; a bad call is refused. */
    y[17] = INFINITY;
    CHECK(stsmc_run(STSMC_LOGLIK, &system, &data, &options, &output) == STSMC_OK);
    CHECK(summary[3].status == STSMC_INFINITE_DATA && summary[3].time == 17);
    CHECK(stsmc_run(STSMC_LOGLIK, &system, &data, &options, NULL) == STSMC_BAD_ARGUMENT);
    options.workspace_bytes = 100;
    CHECK(stsmc_run(STSMC_LOGLIK, &system, &data, &options, &output) == STSMC_SMALL_WORKSPACE);
    diagonal[2] = M;
    CHECK(stsmc_run(STSMC_LOGLIK, &system, &data, &options, &output) == STSMC_BAD_TERM);
    printf("ok\n");
    return EXIT_SUCCESS;
}
