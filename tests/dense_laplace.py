"""The Laplace approximation by dense algebra, with SciPy's densities and numerical derivatives."""

import numpy as np
from scipy import stats
from scipy.special import expit


def distribution(family, signal, size, dispersions):
    if family == "poisson":
        return stats.poisson(size * np.exp(signal))
    if family == "binomial":
        return stats.binom(size, expit(signal))
    a = dispersions[0]
    if family == "negative_binomial":
        return stats.nbinom(1 / a, 1 / (1 + a * size * np.exp(signal)))
    if family == "gamma":
        return stats.gamma(1 / a, scale=a * np.exp(signal))
    return stats.t(1 / dispersions[1], signal, np.sqrt(a))


def log_density(family, y, signal, size, dispersions):
    found = distribution(family, signal, size, dispersions)
    return found.logpdf(y) if family in ("gamma", "student") else found.logpmf(y)


def laplace(density, effects, shocks, signal):
    """For the signal `effects` delta + `shocks` z, with delta flat and z standard normal: the
    log-likelihood, the mode and its variance, by Newton's method from near `signal`."""
    design, d = np.hstack([effects, shocks]), effects.shape[1]
    prior = np.diag(np.arange(design.shape[1]) >= d).astype(float)
    point = np.linalg.solve(1e4 * design.T @ design + prior, 1e4 * design.T @ signal)
    for _ in range(12):
        signal, h = design @ point, 2e-3
        f = density(signal + h * np.arange(-2, 3)[:, None])
        first = (f[0] - 8 * f[1] + 8 * f[3] - f[4]) / (12 * h)
        second = (-f[0] + 16 * f[1] - 30 * f[2] + 16 * f[3] - f[4]) / (12 * h * h)
        precision = prior - design.T * second @ design
        point = point + np.linalg.solve(precision, design.T @ first - prior @ point)
    loglik = f[2].sum() - point @ prior @ point / 2 + d / 2 * np.log(2 * np.pi)
    variance = np.einsum("ij,ji->i", design, np.linalg.solve(precision, design.T))
    return loglik - np.linalg.slogdet(precision)[1] / 2, signal, variance
