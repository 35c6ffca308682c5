"""Every task of the C core against dense algebra, on each instruction set."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stsmc import kernels
from stsmc.kernels import System, Term, run

from dense import differences, gls
from systems import covariance, random_system

METHODS = pytest.mark.parametrize("method", ["standard", "sqrt"])


def as_term(name, value, weight=None):
    """A sparse term if the matrix has zeros, and otherwise a dense one."""
    if name in ("d", "c", "a1") or value.all():
        return Term(name, value, weight=weight)
    pattern = (value != 0).any(axis=0) if value.ndim == 3 else value != 0
    row, col = np.nonzero(np.tril(pattern) if name in ("H", "Q", "P1") else pattern)
    return Term(name, value[..., row, col], row, col, weight)


def build(matrices, directions=(), watch=False, prompt=0):
    (m, diffuse), p = matrices["A"].shape, matrices["Z"].shape[-2]
    terms = [as_term(*item) for item in matrices.items()]
    terms += [as_term(*item, weight=j) for j, item in enumerate(directions)]
    if watch:
        terms += [as_term("W", np.eye(m)), as_term("G", matrices["Q"])]
    sizes = {"states": m, "series": p, "diffuse": diffuse, "prompt": prompt}
    return System(terms, **sizes, weights=len(directions), watched=m * watch, shocks=m * watch)


def directions_for(matrices, names, seed):
    rng = np.random.default_rng(seed)
    for name in names:
        shape = matrices[name].shape
        if name in ("H", "Q", "P1"):
            yield name, covariance(rng, shape[-1]) * (np.eye(shape[-1]) if seed % 2 else 1)
        else:
            yield name, rng.normal(size=shape) * (rng.random(shape) < 0.5) * 0.2


def moved(matrices, directions, weights):
    result = dict(matrices)
    for (name, value), weight in zip(directions, weights):
        result[name] = result[name] + weight * value
    return result


def close(actual, expected, digits=8):
    assert_allclose(actual, expected, rtol=0, atol=10.0**-digits * np.abs(expected).max())


@METHODS
@pytest.mark.parametrize("seed", range(30))
def test_smoother_equals_dense(seed, method, isa):
    matrices, y = random_system(seed)
    expected = gls(y, **matrices)
    outputs = ("smoothed", "shock", "error")
    out = run(
        "smooth", build(matrices, watch=True), y, outputs=outputs, method=method, full_cov=True
    )
    assert out["summary"]["resolved"] == expected.n_diffuse
    close(out["summary"]["loglik"], expected.loglik, 10)
    close(out["shock"], expected.eta)
    close(matrices["Q"] - out["shock_cov"], expected.eta_cov)
    close((matrices["H"] @ out["error"][..., None])[..., 0], expected.eps)
    if expected.n_diffuse == matrices["A"].shape[1]:
        close(out["smoothed"], expected.state)
        close(out["smoothed_cov"], expected.state_cov)


@METHODS
@pytest.mark.parametrize("seed", range(12))
def test_filter_equals_dense_on_the_past(seed, method, isa):
    matrices, y = random_system(seed)
    y[-1] = np.nan
    outputs = ("prediction", "predicted", "filtered")
    out = run(
        "filter", build(matrices, watch=True), y, outputs=outputs, method=method, full_cov=True
    )
    expected = gls(y, **matrices)
    close(out["prediction"][-1], expected.cell[-1])
    close(out["variance"][-1], np.diag(expected.cell_cov[-1]))
    if expected.n_diffuse == matrices["A"].shape[1]:
        close(out["predicted"][-1], expected.state[-1])
        close(out["predicted_cov"][-1], expected.state_cov[-1])
        close(out["filtered_cov"][-2], expected.state_cov[-2])


@pytest.mark.parametrize(
    ("method", "layout"), [("standard", "rows"), ("standard", "lanes"), ("sqrt", "rows")]
)
@pytest.mark.parametrize("seed", range(12))
def test_score_and_average_information(seed, method, layout, isa):
    matrices, y = random_system(seed)
    if seed % 3:
        matrices["A"] = matrices["A"][:, :0]
    directions = list(directions_for(matrices, ["H", "Q", "T", "P1", "T"], seed))
    weights = np.array([0.3, 0.2, 0.1, 0.4, -0.2])
    system = build(matrices, directions)
    options = {"outputs": ("score", "information"), "method": method, "layout": layout}
    out = run("score", system, y, weights[None], **options)

    def summary(w):
        return run("loglik", system, y, w[None])["summary"][0]

    close(out["summary"]["loglik"], gls(y, **moved(matrices, directions, weights)).loglik, 10)
    close(out["score"][0], differences(lambda w: summary(w)["loglik"], weights), 6)
    close(out["d_squares"][0], differences(lambda w: summary(w)["squares"], weights), 6)
    assert np.linalg.eigvalsh(out["information"][0]).min() > -1e-9


@pytest.mark.parametrize("seed", range(8))
def test_average_information_is_half_the_hessian_of_the_squares(seed):
    # For weights that enter Var(y) linearly, d2(y' Pi y) = 2 w' Pi w.
    matrices, y = random_system(seed)
    system = build(matrices, list(directions_for(matrices, ["H", "Q", "P1"], seed)))
    weights = np.array([0.3, 0.2, 0.4])
    information = run("score", system, y, weights[None], outputs=["information"])["information"]
    hessian = differences(lambda w: run("score", system, y, w[None])["d_squares"][0], weights)
    close(information[0], hessian / 4, 6)


@METHODS
@pytest.mark.parametrize("seed", range(16))
def test_derivative_recursions_equal_differences(seed, method, isa):
    matrices, y = random_system(seed)
    matrices["Z"] = np.random.default_rng(seed).normal(size=matrices["Z"].shape)
    names = ["Z", "T", "H", "Q", "d", "c", "a1", "P1", "A"]
    system = build(matrices, list(directions_for(matrices, names, seed)))
    weights = np.linspace(0.1, 0.5, len(names))
    outputs = ("score", "information", "prediction", "d_prediction")
    out = run("derivatives", system, y, weights[None], outputs=outputs, method=method)

    def slope(name):
        return differences(lambda w: run("filter", system, y, w[None])[name], weights)

    finite = np.isfinite(out["variance"])
    with np.errstate(invalid="ignore"):
        close(out["d_prediction"][finite], slope("prediction")[finite], 5)
        close(out["d_variance"][finite], slope("variance")[finite], 5)
    score = differences(lambda w: run("loglik", system, y, w[None])["summary"]["loglik"], weights)
    close(out["score"], score, 6)
    close(run("score", system, y, weights[None])["score"], score, 6)
    used = finite & ~np.isnan(y)
    dv, dF, F = out["d_prediction"][used], out["d_variance"][used], out["variance"][used]
    close(out["information"][0], dv.T / F @ dv + dF.T / (2 * F**2) @ dF)


@METHODS
@pytest.mark.parametrize("seed", range(12))
def test_prompt_directions_give_the_same_results(seed, method, isa):
    matrices, y = random_system(seed, states=6)
    rng = np.random.default_rng(seed)
    matrices["Z"], matrices["A"] = rng.normal(size=matrices["Z"].shape), np.eye(6)[:, :3]
    directions = list(directions_for(matrices, ["H", "Q"], seed))
    weights, options = np.array([[0.3, 0.2]]), {"outputs": ("score", "information")}
    carried = run("score", build(matrices, directions), y, weights, **options)
    for prompt in (1, 3):
        system = build(matrices, directions, prompt=prompt)
        out = run("score", system, y, weights, method=method, **options)
        close(out["summary"]["loglik"], carried["summary"]["loglik"], 9)
        close(out["score"], carried["score"], 7)
        close(out["information"], carried["information"], 7)


@pytest.mark.parametrize("prompt", [0, 1])
def test_a_lane_is_untouched_by_its_neighbours(prompt, isa):
    rng = np.random.default_rng(0)
    terms = [
        Term("Z", 1.0, [0], [0]),
        Term("Z", None, [0], [1]),
        Term("T", 1.0, [0, 1], [0, 1]),
        Term("A", np.eye(2)),
        Term("H", 1.0, [0], [0], weight=0),
        Term("Q", 1.0, [0], [0], weight=1),
    ]
    system = System(terms, states=2, diffuse=2, prompt=prompt, weights=2)
    y, x = rng.normal(size=(2, 400, 1))
    y[rng.random(400) < 0.3], y[200] = np.nan, np.inf
    start, length = rng.integers(0, 300, 19), rng.integers(0, 100, 19)
    weights = rng.random((19, 2))

    def score(i):
        rows = {"x": x, "start": start[i], "length": length[i], "check": False}
        return run("score", system, y, weights[i], layout="lanes", **rows)

    together = score(slice(None))
    good = together["summary"]["status"] == kernels.Status.OK
    assert_array_equal(~good, (start <= 200) & (start + length > 200))
    for i in np.flatnonzero(good):
        alone = score(slice(i, i + 1))
        assert alone["summary"] == together["summary"][i]
        assert_array_equal(alone["score"][0], together["score"][i])


@pytest.mark.parametrize("shape", [(6, 4), (4, 4), (3, 5), (0, 2)])
@pytest.mark.parametrize("size", [1e-200, 1, 1e200])
def test_triangularise_equals_qr(shape, size):
    matrix = np.random.default_rng(1).normal(size=shape)
    expected = np.linalg.qr(matrix, mode="complete")[1]
    expected[: min(shape)] *= np.sign(np.diag(expected))[:, None]
    assert_allclose(kernels.triangularise(matrix * size) / size, expected, atol=1e-13)
