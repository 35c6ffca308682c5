/* The public functions: check a call, choose an engine for it, run it. */
#include "call.h"
#include "givens.h"

#if defined(__x86_64__)
#include <xmmintrin.h>
#endif

int stsmc_version(void) {
    return STSMC_VERSION;
}

const char *stsmc_message(int status) {
    static const char *const messages[] = {
        "no fault",
        "a size is out of range or an array is missing",
        "a term has an index, a weight or a column out of range",
        "this processor lacks the instruction set",
        "the workspace is too small",
        "the run was interrupted",
        "an observation is infinite",
        "a value is NaN, or a variance lies outside 1e-140 to 1e140",
        "a covariance is not positive definite",
        "an observation departs from a prediction that has no variance",
        "there is no derivative, because the model predicts some observations exactly",
        "an observation is impossible under its density",
        "the mode of the signal is infinite",
        "the search for the mode of the signal did not converge"};
    const int count = sizeof messages / sizeof *messages;
    return 0 <= status && status < count ? messages[status] : "unknown status";
}

int stsmc_has_isa(int isa) {
#if defined(__x86_64__)
    if (isa == STSMC_AVX512)
        return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq");
    if (isa == STSMC_AVX2)
        return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#endif
    return isa == STSMC_BASELINE || isa == STSMC_BEST_ISA;
}

/* Whether a call asks the filter for nothing but predictions, and those are simple. */
static bool only_predicts(const Call *call) {
    return call->task == STSMC_FILTER && call->options.layout == STSMC_LANES &&
           !call->output.final_state && !call->system.watched && !call->correlated &&
           call->system.diffuse == call->system.prompt;
}

static bool wants_lanes(const Call *call) {
    if ((call->task > STSMC_SCORE && !only_predicts(call)) || call->options.square_root)
        return false;
    if (call->options.layout != STSMC_BEST_LAYOUT)
        return call->options.layout == STSMC_LANES;
    /* Past 32 states a full set of lanes no longer fits the first-level cache. */
    return call->data.problems > 2 && call->system.states <= 32;
}

/* The variants of one recursion, by instruction set from STSMC_BASELINE on: rows, then lanes. */
typedef Variant *const Variants[3][2];

#define LAYOUTS(name) {name##_rows, name##_lanes},
#if defined(__x86_64__)
#define VARIANTS(name) LAYOUTS(name##_baseline) LAYOUTS(name##_avx2) LAYOUTS(name##_avx512)
#else
#define VARIANTS(name) LAYOUTS(name##_baseline)
#endif

/* `width` is the length of the rows that the recursion would work along. */
static Variant *choose(const Call *call, Variants variants, int64_t width) {
    int isa = call->options.isa;
    if (isa == STSMC_BEST_ISA)
        for (isa = STSMC_AVX512; !stsmc_has_isa(isa); isa--)
            continue;
    if (!stsmc_has_isa(isa))
        return NULL;
    const bool lanes = wants_lanes(call);
    /* A vector wider than a row would hold only padding. And up to 16 entries, AVX-512 saves too
     * few instructions to pay for its lower clock. */
    if (!lanes && isa == STSMC_AVX512 && width <= (call->options.isa == STSMC_BEST_ISA ? 16 : 4))
        isa = STSMC_AVX2;
    if (!lanes && width <= 2)
        isa = STSMC_BASELINE;
    return variants[isa - STSMC_BASELINE][lanes];
}

/* The diffuse columns decay geometrically, and x86 is a hundred times slower on subnormal
 * numbers: flush those to zero for the length of the run. */
static int run_flushed(Variant *variant, const Call *call) {
#if defined(__x86_64__)
    const unsigned int saved = _mm_getcsr();
    _mm_setcsr(saved | _MM_FLUSH_ZERO_ON);
    const int status = variant(call, NULL);
    _mm_setcsr(saved);
    return status;
#else
    return variant(call, NULL);
#endif
}

static int start(Variant *variant, const Call *call, size_t *bytes) {
    if (!variant)
        return STSMC_BAD_ISA;
    return bytes ? variant(call, bytes) : run_flushed(variant, call);
}

int stsmc_dispatch(const Call *call, size_t *bytes) {
    static Variants variants = {VARIANTS(stsmc)};
    return start(choose(call, variants, call->system.states), call, bytes);
}

int stsmc_dispatch_schur(const Call *call, size_t *bytes) {
    static Variants variants = {VARIANTS(stsmc_schur)};
    /* Even one state brings several columns: the data, and two for the score. */
    return start(choose(call, variants, call->system.states + 2), call, bytes);
}

/* Sizes or runs a call, by the differenced form if that serves its task. */
static int carry_out(Call *call, size_t *bytes) {
    if (call->system.differenced && call->task <= STSMC_SCORE && !call->options.square_root &&
        !call->options.general) {
        /* The problems that are left over keep the layout of the whole call. */
        call->options.layout = wants_lanes(call) ? STSMC_LANES : STSMC_ROWS;
        return stsmc_hand_over(call, bytes);
    }
    if (call->output.differenced)
        memset(call->output.differenced, 0, (size_t)call->data.problems);
    const int status = stsmc_dispatch(call, bytes);
    /* The outputs are not known yet, and they may rule out the lanes. */
    if (bytes && status == STSMC_OK && only_predicts(call)) {
        size_t rows = 0;
        call->options.layout = STSMC_ROWS;
        if (stsmc_dispatch(call, &rows) == STSMC_OK && rows > *bytes)
            *bytes = rows;
    }
    return status;
}

int stsmc_workspace(int task, const stsmc_system *system, const stsmc_data *data,
                    const stsmc_options *options, size_t *bytes) {
    Call call;
    const int status = stsmc_check(&call, task, system, data, options);
    if (status != STSMC_OK || !bytes)
        return status != STSMC_OK ? status : STSMC_BAD_ARGUMENT;
    return carry_out(&call, bytes);
}

static bool output_fits(const stsmc_output *o) {
    return o->summary && !o->predicted == !o->predicted_cov && !o->filtered == !o->filtered_cov &&
           !o->smoothed == !o->smoothed_cov && !o->shock == !o->shock_cov &&
           !o->prediction == !o->variance && !o->d_prediction == !o->d_variance &&
           !o->error == !o->error_variance && !o->final_state == !o->final_cov;
}

int stsmc_run(int task, const stsmc_system *system, const stsmc_data *data,
              const stsmc_options *options, const stsmc_output *output) {
    Call call;
    const int status = stsmc_check(&call, task, system, data, options);
    if (status != STSMC_OK)
        return status;
    if (output)
        adopt(&call.output, sizeof call.output, output, output->size);
    if (!output_fits(&call.output))
        return STSMC_BAD_ARGUMENT;
    if (task == STSMC_LOGLIK) /* which shares the filter's pass, and must report nothing in it */
        call.output =
            (stsmc_output){.summary = call.output.summary, .differenced = call.output.differenced};
    return carry_out(&call, NULL);
}

int stsmc_triangularise(int64_t rows, int64_t cols, double *X) {
    if (rows < 0 || cols < 0 || (rows && cols && !X))
        return STSMC_BAD_ARGUMENT;
    triangularise(rows, cols, cols, cols, X);
    return STSMC_OK;
}
