/* A local level model from plain C: its likelihood, score and smoothed level. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <stsmc.h>

enum { N = 8 };

/* Asks how much memory a task needs, supplies it, and runs the task. */
static void run(int task, const stsmc_system *system, const stsmc_data *data,
                const stsmc_output *output) {
    stsmc_options options = {.size = sizeof options};
    int status = stsmc_workspace(task, system, data, &options, &options.workspace_bytes);
    if (status == STSMC_OK) {
        options.workspace = malloc(options.workspace_bytes);
        status = stsmc_run(task, system, data, &options, output);
        free(options.workspace);
    }
    if (status == STSMC_OK)
        status = (int)output->summary->status;
    if (status != STSMC_OK) {
        fprintf(stderr, "%s\n", stsmc_message(status));
        exit(EXIT_FAILURE);
    }
}

int main(void) {
    const double y[N] = {4.4, 4.0, 3.5, NAN, 4.6, 5.1, 4.9, 5.6};
    const double variances[] = {0.1, 0.2}, one = 1;
    const stsmc_term terms[] = {
        {.matrix = STSMC_Z, .value = &one},
        {.matrix = STSMC_T, .value = &one},
        {.matrix = STSMC_Q, .value = &one, .weight = 1}, /* times the first variance */
        {.matrix = STSMC_H, .value = &one, .weight = 2}, /* times the second */
        {.matrix = STSMC_A, .value = &one},              /* the level starts diffuse */
        {.matrix = STSMC_W, .value = &one},              /* and is what we want reported */
    };
    const stsmc_system system = {.size = sizeof system,
                                 .term_size = sizeof *terms,
                                 .terms = terms,
                                 .n_terms = sizeof terms / sizeof *terms,
                                 .series = 1,
                                 .states = 1,
                                 .diffuse = 1,
                                 .weights = 2,
                                 .watched = 1};
    const stsmc_data data = {.size = sizeof data, .rows = N, .y = y, .weights = variances};

    stsmc_summary summary;
    double score[2], level[N], level_variance[N];
    const stsmc_output output = {.size = sizeof output,
                                 .summary = &summary,
                                 .score = score,
                                 .smoothed = level,
                                 .smoothed_cov = level_variance};
    run(STSMC_SCORE, &system, &data, &output);
    run(STSMC_SMOOTH, &system, &data, &output);

    printf("loglik %.12g\nscore %.12g %.12g\nlevel", summary.loglik, score[0], score[1]);
    for (int t = 0; t < N; t++)
        printf(" %.12g", level[t]);
    printf("\n");
    return EXIT_SUCCESS;
}
