"""Random state space systems."""

import numpy as np


def covariance(rng, size, rank=None, steps=()):
    factor = rng.normal(size=(*steps, size, size + 1 if rank is None else rank))
    return factor @ factor.swapaxes(-1, -2) / factor.shape[-1]


def random_system(seed, n=14, states=None, series=None):
    """Matrices for `dense.gls` and data with gaps: any mix of sparse, varying and diffuse."""
    rng = np.random.default_rng(seed)
    m, p = states or int(rng.integers(1, 11)), series or int(rng.integers(1, 4))

    def steps():
        return (n,) if rng.random() < 0.3 else ()

    T = rng.normal(size=(*steps(), m, m)) * 0.7 / np.sqrt(m)
    if rng.random() < 0.5:
        T = np.diag(rng.choice([1.0, 1.0, 0.8], m)) + 0.3 * T * (rng.random((m, m)) < 1 / m)
    # An explosive T would cost the dense reference its digits.
    T /= np.maximum(np.abs(np.linalg.eigvals(T)).max(axis=-1), 1)[..., None, None]
    H = covariance(rng, p, steps=steps())
    Z = rng.normal(size=(n, p, m))
    if rng.random() < 0.5:
        Z *= np.eye(m)[rng.integers(m, size=p)] + (np.arange(m) == 0)
    matrices = {
        "Z": Z,
        "H": H if rng.random() < 0.5 else H * np.eye(p),
        "T": T,
        "Q": covariance(rng, m, int(rng.integers(1, m + 1)), steps()),
        "a1": rng.normal(size=m),
        "P1": covariance(rng, m, int(rng.integers(1, m + 1))),
        "A": rng.normal(size=(m, int(rng.integers(0, min(m, 2 if (Z == 0).any() else 4) + 1)))),
        "d": rng.normal(size=(*steps(), p)),
        "c": rng.normal(size=(*steps(), m)),
    }
    y = rng.normal(size=(n, p)) * 2
    y[rng.random((n, p)) < 0.2] = np.nan
    return matrices, y
