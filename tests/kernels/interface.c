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
static char workspace[1 << 22];

static int stop(void *polls) {
    return ++*(int *)polls;
}

/* A level, an AR(1), a regressor and noise, with gaps: both descriptions give the same results. */
static int check_differenced(void) {
    enum { STEPS = 300, K = 3, MANY = 4000 }; /* the weights are the three variances */
    static double y[STEPS], x[STEPS], weights[MANY][K], score[2][PROBLEMS][K];
    static double information[2][PROBLEMS][K][K];
    static stsmc_summary summary[2][MANY];
    unsigned char used[PROBLEMS];
    for (int t = 0; t < STEPS; t++)
        y[t] = t % 97 == 5 ? NAN : sin(t * t), x[t] = cos(t);
    for (int i = 0; i < MANY; i++)
        weights[i][0] = 0.1 * i, weights[i][1] = 1, weights[i][2] = 0.3;
    weights[4][1] = -1e-3; /* which only the general filter takes */

    const double ones[] = {1, 1}, T[] = {1, 0.5, 1}, P = 1 / (1 - 0.25);
    const int32_t at[] = {0, 1, 2}, first[] = {0, 0}, diffuse[] = {0, 2};
    const stsmc_term terms[] = {
        {.matrix = STSMC_Z, .value = ones, .count = 2, .row = first, .col = at},
        {.matrix = STSMC_Z, .count = 1, .row = first, .col = at + 2},
        {.matrix = STSMC_T, .value = T, .count = 3, .row = at, .col = at},
        {.matrix = STSMC_A, .value = ones, .count = 2, .row = diffuse, .col = at},
        {.matrix = STSMC_Q, .weight = 1, .value = ones, .count = 1, .row = at, .col = at},
        {.matrix = STSMC_Q, .weight = 2, .value = ones, .count = 1, .row = at + 1, .col = at + 1},
        {.matrix = STSMC_P1, .weight = 2, .value = &P, .count = 1, .row = at + 1, .col = at + 1},
        {.matrix = STSMC_H, .weight = 3, .value = ones}};
    const double difference[] = {1, -1}, autocovariance[] = {0, 0, 1, 0, 0, 0, 2, -1};
    const double transition[] = {0.5, 0, 0, 0}, covariance[] = {0, 0, P, 0};
    const stsmc_stationary part = {1, transition, covariance, ones, difference};
    const stsmc_regressor regressor = {.column = 0, .diffuse = 1};
    const stsmc_differenced form = {sizeof form, 1,     difference, autocovariance, 0, &regressor,
                                    1,           &part, 1};
    stsmc_system system = {.size = sizeof system,
                           .term_size = sizeof *terms,
                           .terms = terms,
                           .n_terms = 8,
                           .series = 1,
                           .states = 3,
                           .diffuse = 2,
                           .weights = K,
                           .differenced = &form};
    stsmc_data data = {.size = sizeof data,
                       .rows = STEPS,
                       .y = y,
                       .x = x,
                       .columns = 1,
                       .problems = PROBLEMS,
                       .weights = weights[0]};
    stsmc_options options = {.size = sizeof options,
                             .workspace = workspace + 1,
                             .workspace_bytes = sizeof workspace - 1};
    stsmc_output output = {.size = sizeof output, .differenced = used};

    for (options.isa = STSMC_BASELINE; stsmc_has_isa(options.isa); options.isa++)
        for (options.layout = STSMC_LANES; options.layout <= STSMC_ROWS; options.layout++) {
            for (options.general = 1; options.general >= 0; options.general--) {
                output.summary = summary[options.general];
                output.score = score[options.general][0];
                output.information = information[options.general][0][0];
                CHECK(stsmc_run(STSMC_SCORE, &system, &data, &options, &output) == STSMC_OK);
            }
            for (int i = 0; i < PROBLEMS; i++) {
                CHECK(used[i] == (i != 4) && summary[0][i].status == summary[1][i].status);
                CHECK(!used[i] || fabs(summary[0][i].loglik - summary[1][i].loglik) < 1e-9);
                for (int j = 0; used[i] && j < K; j++) {
                    CHECK(fabs(score[0][i][j] / score[1][i][j] - 1) < 1e-8);
                    CHECK(fabs(information[0][i][j][1] / information[1][i][j][1] - 1) < 1e-8);
                }
            }
        }
    options.isa = STSMC_BEST_ISA, options.layout = STSMC_BEST_LAYOUT, options.general = 0;

    /* A system from before there were differenced forms ends early. */
    system.size = offsetof(stsmc_system, differenced);
    CHECK(stsmc_run(STSMC_LOGLIK, &system, &data, &options, &output) == STSMC_OK && !used[0]);
    system.size = sizeof system;

    int polls = 0;
    options.interrupt = stop, options.context = &polls;
    data.problems = MANY;
    output = (stsmc_output){.size = sizeof output, .summary = summary[0]};
    CHECK(stsmc_run(STSMC_LOGLIK, &system, &data, &options, &output) == STSMC_INTERRUPTED);
    CHECK(polls == 1);
    return EXIT_SUCCESS;
}

int main(void) {
    CHECK(check_differenced() == EXIT_SUCCESS);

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
    stsmc_system system = {.size = sizeof system,
                           .term_size = sizeof *terms,
                           .terms = terms,
                           .n_terms = 4,
                           .series = 1,
                           .states = M,
                           .diffuse = 1,
                           .prompt = 1,
                           .weights = 1};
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
