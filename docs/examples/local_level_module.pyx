# cython: language_level=3
"""A local level model from Cython, with the GIL released."""

import numpy as np

from libc.stdlib cimport free, malloc
from libc.string cimport memset

cimport stsmc.kernels as sts


cdef int run(
    int task, sts.stsmc_system *system, sts.stsmc_data *data, sts.stsmc_output *output
) noexcept nogil:
    cdef sts.stsmc_options options
    memset(&options, 0, sizeof(options))
    options.size = sizeof(options)
    cdef int status = sts.stsmc_workspace(task, system, data, &options, &options.workspace_bytes)
    if status == sts.STSMC_OK:
        options.workspace = malloc(options.workspace_bytes)
        status = sts.stsmc_run(task, system, data, &options, output)
        free(options.workspace)
    return status or output.summary.status


def analyse(const double[::1] y, double level, double irregular):
    """Return the log-likelihood, its score and the smoothed level."""
    cdef double one = 1
    cdef double[2] variances = [level, irregular]
    cdef int[6] matrices = [
        sts.STSMC_Q, sts.STSMC_H, sts.STSMC_Z, sts.STSMC_T, sts.STSMC_A, sts.STSMC_W
    ]
    cdef sts.stsmc_term[6] terms
    memset(terms, 0, sizeof(terms))
    for i in range(6):
        terms[i].matrix, terms[i].value = matrices[i], &one
    terms[0].weight, terms[1].weight = 1, 2

    cdef sts.stsmc_system system
    memset(&system, 0, sizeof(system))
    system.size, system.term_size = sizeof(system), sizeof(sts.stsmc_term)
    system.terms, system.n_terms, system.weights = terms, 6, 2
    system.series = system.states = system.diffuse = system.watched = 1

    cdef sts.stsmc_data data
    memset(&data, 0, sizeof(data))
    data.size, data.rows, data.y, data.weights = sizeof(data), y.shape[0], &y[0], variances

    cdef double[2] score
    cdef double[:, ::1] smoothed = np.empty((2, y.shape[0]))
    cdef sts.stsmc_summary summary
    cdef sts.stsmc_output output
    memset(&output, 0, sizeof(output))
    output.size, output.summary, output.score = sizeof(output), &summary, score
    output.smoothed, output.smoothed_cov = &smoothed[0, 0], &smoothed[1, 0]

    cdef int status
    with nogil:
        status = run(sts.STSMC_SCORE, &system, &data, &output)
        status = status or run(sts.STSMC_SMOOTH, &system, &data, &output)
    if status:
        raise ValueError(sts.stsmc_message(status).decode())
    return summary.loglik, score, np.asarray(smoothed[0])
