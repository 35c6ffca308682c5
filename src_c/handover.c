/* Runs a call that has a differenced form: first by the Schur recursion, and then by the general
 * filter on the problems that are left over, which are gathered into calls of their own. */
#include "call.h"

enum { BUNDLE = 32 }; /* problems in one such call; a whole number of sets of lanes */

/* Some problems, with room for their outputs. */
typedef struct {
    int64_t problem[BUNDLE], start[BUNDLE], length[BUNDLE];
    double centre[BUNDLE];
    stsmc_summary summary[BUNDLE];
    double numbers[]; /* their weights, scores, derivatives of the squares and information */
} Bundle;

static int64_t bundle_room(const Call *call) {
    return call->data.problems < BUNDLE ? call->data.problems : BUNDLE;
}

static size_t bundle_bytes(const Call *call) {
    const size_t k = (size_t)call->system.weights;
    const size_t numbers = call->task == STSMC_SCORE ? k * (k + 3) : k;
    return sizeof(Bundle) + sizeof(double) * ((size_t)bundle_room(call) * numbers + 1);
}

static void copy_row(const double *from, int64_t i, double *to, int64_t j, int64_t width) {
    if (from && to && width)
        memcpy(to + j * width, from + i * width, (size_t)width * sizeof *to);
}

/* Runs the general filter on the first `count` problems of a bundle. */
static int run_bundle(const Call *call, Bundle *b, int64_t count) {
    const int64_t k = call->system.weights;
    const stsmc_output *out = &call->output;
    const bool scoring = call->task == STSMC_SCORE;
    Call some = *call;
    some.options.workspace = (char *)call->options.workspace + bundle_bytes(call);
    some.options.workspace_bytes -= bundle_bytes(call);
    some.data.problems = count;
    some.data.start = b->start;
    some.data.length = b->length;
    some.data.centre = b->centre;
    some.data.weights = b->numbers;
    some.output = (stsmc_output){
        .summary = b->summary,
        .score = scoring ? b->numbers + count * k : NULL,
        .d_squares = scoring ? b->numbers + 2 * count * k : NULL,
        .information = scoring && out->information ? b->numbers + 3 * count * k : NULL};
    for (int64_t i = 0; i < count; i++) {
        b->start[i] = start_of(&call->data, b->problem[i]);
        b->length[i] = length_of(&call->data, b->problem[i]);
        b->centre[i] = call->data.centre ? call->data.centre[b->problem[i]] : 0;
        copy_row(call->data.weights, b->problem[i], b->numbers, i, k);
    }
    const int status = stsmc_dispatch(&some, NULL);
    for (int64_t i = 0; status == STSMC_OK && i < count; i++) {
        out->summary[b->problem[i]] = b->summary[i];
        copy_row(some.output.score, i, out->score, b->problem[i], k);
        copy_row(some.output.d_squares, i, out->d_squares, b->problem[i], k);
        copy_row(some.output.information, i, out->information, b->problem[i], k * k);
    }
    return status;
}

/* The two recursions take turns at one workspace. */
static int workspace_for_both(const Call *call, size_t *bytes) {
    size_t schur, general;
    int status = stsmc_dispatch_schur(call, &schur);
    if (status == STSMC_OK && (status = stsmc_dispatch(call, &general)) == STSMC_OK) {
        general += bundle_bytes(call);
        *bytes = schur > general ? schur : general;
    }
    return status;
}

int stsmc_hand_over(const Call *call, size_t *bytes) {
    if (bytes)
        return workspace_for_both(call, bytes);
    char *workspace = call->options.workspace;
    if (!workspace || call->options.workspace_bytes < bundle_bytes(call))
        return STSMC_SMALL_WORKSPACE;
    int status = stsmc_dispatch_schur(call, NULL);

    Bundle *bundle = (Bundle *)(workspace + -(uintptr_t)workspace % sizeof(double));
    int64_t count = 0;
    for (int64_t i = 0; status == STSMC_OK && i < call->data.problems; i++) {
        const bool left_over = call->output.summary[i].status == LEFT_OVER;
        if (call->output.differenced)
            call->output.differenced[i] = !left_over;
        if (left_over)
            bundle->problem[count++] = i;
        if (count == BUNDLE || (count && i + 1 == call->data.problems)) {
            status = run_bundle(call, bundle, count);
            count = 0;
        }
    }
    return status;
}
