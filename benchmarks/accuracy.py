"""Correct digits on ill-conditioned problems, against GLS in 100-digit arithmetic."""

from pathlib import Path
from runpy import run_path

import numpy as np
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import stsmc as sts

from .harness import header, row

gls = run_path(Path(__file__).parents[1] / "tests/dense.py")["gls"]
N = 12
TREND = {"Z": np.array([[1.0, 0]]), "T": np.array([[1.0, 1], [0, 1]]), "Q": np.diag([1e-4, 1e-6])}


def cases():
    t, shape = np.arange(N), np.array([[1, 0.3], [0.3, 1]])
    for size in (1e4, 1e8, 1e12, 1e16):
        yield f"Trend, P1 = {size:.0e}, H = 1e-3", TREND | {"H": [[1e-3]], "P1": size * shape}
    yield "Trend, P1 = 1, H = 1e-14", TREND | {"H": [[1e-14]], "P1": shape}
    for gap in (1e-4, 1e-8):
        Z = np.array([[1, 1, 1], [1, 1, 1 + gap]])
        pair = {"Z": Z, "H": gap**2 * np.eye(2), "T": np.eye(3), "Q": np.zeros((3, 3))}
        yield (f"Two precise series whose rows of Z differ by {gap:.0e}", pair | {"P1": np.eye(3)})
    for gap in (1e-3, 1e-6):
        Z = np.column_stack([t**0, 1 + gap * t + (t > 7)])[:, None]
        walk = {"Z": Z, "H": [[1.0]], "T": np.eye(2), "Q": np.diag([0.1, 0]), "A": np.eye(2)}
        yield f"Diffuse regressor that at first moves by {gap:.0e}", walk


def digits(found, exact):
    error = np.max(np.abs(np.asarray(found) / exact - 1))
    return f"{np.clip(-np.log10(error + 1e-16), 0, 16):.0f}" if np.isfinite(error) else "0"


def judge(loglik, cov, exact):
    variances, expected = (np.einsum("tii->ti", each) for each in (cov, exact.state_cov))
    kept = "negative" if (variances < 0).any() else digits(variances, expected)
    return f"{digits(loglik, exact.loglik)}, {kept}"


def statsmodels(matrices, y):
    Z, m = np.asarray(matrices["Z"]), len(matrices["T"])
    peer = KalmanSmoother(y.shape[1], m, m, selection=np.eye(m), transition=matrices["T"])
    peer.bind(y.copy())
    peer["design"] = Z.transpose(1, 2, 0) if Z.ndim == 3 else Z
    peer["obs_cov"], peer["state_cov"] = np.asarray(matrices["H"]), matrices["Q"]
    peer.initialize_diffuse() if "A" in matrices else peer.initialize_known(
        np.zeros(m), matrices["P1"]
    )
    out = peer.smooth()
    return out.llf + ("A" in matrices) * m / 2 * np.log(2 * np.pi), out.smoothed_state_cov.T


def main():
    print("Each cell gives the digits of the log-likelihood, and of the worst smoothed variance.\n")
    header("Problem", "Standard", "Square root", "statsmodels")
    for name, matrices in cases():
        model = sts.StateSpace(**{key: value for key, value in matrices.items() if key != "A"})
        y = sts.StateSpace(model.Z, model.H, model.T, model.Q).simulate(N, seed=0)[0]
        exact, cells = gls(y, **matrices, digits=100), []
        for method in ("standard", "sqrt"):
            try:
                out = model.smooth(y, method)
                cells.append(judge(out.loglik, out.state_cov, exact))
            except sts.FilterError as error:
                cells.append(
                    "refused: " + ("not positive" if "positive" in str(error) else str(error))
                )
        row(name, *cells, judge(*statsmodels(matrices, y), exact))
