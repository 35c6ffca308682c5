"""Derivatives where an observation has no noise but that of the diffuse start."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from stsmc.kernels import System, Term, run
from stsmc.statespace.accuracy import MOST_CANCELLATION

from dense import differences, gls
from systems import covariance

STEPS = 12


def singular_problem(seed, units=1.0):
    """Random walks and a regression, seen through noise that has a rank of 0 or 1."""
    rng = np.random.default_rng(seed)
    p = 1 + seed % 3
    Z = np.concatenate(
        [np.tile(np.eye(p), (STEPS, 1, 1)), units * rng.normal(size=(STEPS, p, 1))], axis=2
    )
    walks = np.eye(p + 1, p)
    fixed = {"Z": Z, "T": np.eye(p + 1), "A": np.eye(p + 1)}
    weighted = [
        ("H", covariance(rng, p, 1) * (p > 1)),
        ("Q", walks @ covariance(rng, p) @ walks.T),
        ("H", covariance(rng, p)),
    ]
    terms = [Term(name, value) for name, value in fixed.items()]
    terms += [Term(name, value, weight=j) for j, (name, value) in enumerate(weighted)]
    system = System(terms, states=p + 1, series=p, diffuse=p + 1, weights=3)

    def dense(y, w):
        H = w[0] * weighted[0][1] + w[2] * weighted[2][1]
        # Variance along the diffuse directions changes nothing, and makes the matrix invertible.
        P1 = np.diag([*np.ones(p), units**-2])
        return gls(y, H=H, Q=w[1] * weighted[1][1], P1=P1, **fixed)

    y = rng.normal(size=(STEPS, p))
    y[-1] = y[3, 0] = np.nan
    return system, y, dense


@pytest.mark.parametrize("method", ["standard", "sqrt"])
@pytest.mark.parametrize("units", [1e-8, 1.0, 1e8])
@pytest.mark.parametrize("seed", range(3))
def test_derivatives_equal_dense_differences(seed, units, method, isa):
    system, y, _ = singular_problem(seed, units)
    dense, weights = singular_problem(seed)[2], np.array([1.0, 1.0, 0.0])
    score = differences(lambda w: dense(y, w).loglik, weights)
    outputs = ("score", "d_prediction")
    out = run("derivatives", system, y, weights[None], outputs=outputs, method=method)
    assert_allclose(out["score"][0], score, 1e-6, 1e-8)
    expected = differences(lambda w: dense(y, w).cell[-1], weights)
    assert_allclose(out["d_prediction"][-1], expected, 1e-6, 1e-8)
    out = run("score", system, y, weights[None], method=method)
    assert_allclose(out["score"][0], score, 1e-6, 1e-8)
    assert_allclose(out["summary"]["loglik"], dense(y, weights).loglik - np.log(units), 1e-10)


def test_a_singular_problem_leaves_the_other_lanes_alone(isa):
    system, y, dense = singular_problem(1)
    weights = np.array([[1, 1, 0.5], [1, 1, 0], [1, 2, 0.1]])

    def scores(points):
        rows = {"start": np.zeros(len(points), int), "length": np.full(len(points), STEPS)}
        return run("score", system, y, points, layout="lanes", **rows)["score"]

    together = scores(weights)
    assert_array_equal(together, np.vstack([scores(point[None]) for point in weights]))
    assert_allclose(together[1], differences(lambda w: dense(y, w).loglik, weights[1]), 1e-6)


@pytest.mark.parametrize("pivot", [1e-2, 1e-3])
@pytest.mark.parametrize("method", ["standard", "sqrt"])
def test_singular_noise_with_a_small_pivot_equals_dense(pivot, method):
    p = 6
    for seed in range(20):
        rng = np.random.default_rng(seed)
        root = np.tril(rng.normal(size=(p, 4)))
        root[3, 3] = pivot
        matrices = dict.fromkeys("ZTAQ", np.eye(p)) | {"H": root @ root.T}
        terms = [Term(name, value) for name, value in matrices.items()]
        system, y = System(terms, states=p, series=p, diffuse=p), rng.normal(size=(4, p))
        found, expected = run("filter", system, y, method=method), gls(y, P1=np.eye(p), **matrices)
        assert_allclose(found["summary"]["loglik"], expected.loglik, 1e-8)
        assert found["summary"]["cancellation"] < MOST_CANCELLATION
