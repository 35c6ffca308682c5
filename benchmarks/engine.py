"""StateSpace on dense random systems, and the square-root filter, beside the peers."""

import numpy as np
import ssfortran as ss
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import stsmc as sts

from .harness import BSM_PARAMS, bsm, race, race_header, race_row
from .speed import DRIVERS, VECTOR, in_ssfortran

N, SERIES = 500, 2


def dense(m):
    rng = np.random.default_rng(m)
    T, Z, y = (rng.normal(size=(m, m)), rng.normal(size=(SERIES, m)), rng.normal(size=(N, SERIES)))
    T *= 0.95 / np.abs(np.linalg.eigvals(T)).max()
    H, Q = (np.atleast_2d(np.cov(rng.normal(size=(size, 3 * size)))) for size in (SERIES, m))
    matrices = {"design": Z, "obs_cov": H, "transition": T, "selection": np.eye(m), "state_cov": Q}
    model = sts.StateSpace(Z, H, T, Q, P1=np.eye(m))
    first, second = KalmanSmoother(SERIES, m, m, **matrices), ss.Representation(y, k_states=m)
    first.bind(y)
    for name, matrix in matrices.items():
        second[name] = matrix
    for peer in (first, second):
        peer.initialize_known(np.zeros(m), np.eye(m))
    for task, state in (("filter", "filtered_state"), ("smooth", "smoothed_state")):
        times, results = race(
            {
                "stsmc": lambda task=task: getattr(model, task)(y),
                "statsmodels": getattr(first, task),
                "ssfortran": getattr(second, task),
            }
        )
        np.testing.assert_allclose(
            results["stsmc"].state, getattr(results["statsmodels"], state).T, atol=1e-7
        )
        race_row(f"{task.capitalize()}, dense, m = {m}, p = {SERIES}, n = {N}", times)


def square_root():
    model, peer = bsm(12), in_ssfortran(DRIVERS, 12).representation(VECTOR)
    peer.initialize_approximate_diffuse()  # its square-root filter has no exact start
    calls = {"stsmc": lambda: model.loglik(DRIVERS, BSM_PARAMS, method="sqrt")}
    times, _ = race(calls | {"ssfortran": lambda: peer.filter("sqrt")})
    race_row("Square-root log-likelihood, period 12, n = 192", times)


def main():
    race_header()
    for m in (2, 10, 50):
        dense(m)
    square_root()
