"""The algebra of the search, against dense algebra and SciPy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear

from stsmc.kernels import NewtonSearch, System, Term, concentrate, run

seeded = settings(max_examples=60, derandomize=True, deadline=None)
FIRST = np.array([0])


def search_from(starts, lower=-np.inf, upper=np.inf, reach=np.inf):
    starts = np.array(starts, dtype=float, ndmin=3)
    return NewtonSearch(starts, *np.broadcast_arrays(lower, upper, reach, starts[0, 0])[:3])


def tell(search, x, value, score, information, **options):
    parts = (np.array([part], dtype=float) for part in (x, value, score, information))
    search.step(FIRST, *parts, **options)


def random_information(rng, size):
    root = rng.normal(size=(size + 3, size))
    return root.T @ root


@seeded
@given(st.integers(0, 10**6), st.integers(1, 12))
def test_a_free_step_is_newtons_in_any_units(seed, size):
    rng = np.random.default_rng(seed)
    information, score = random_information(rng, size), rng.normal(size=size)
    units, search = 10 ** rng.uniform(-100, 100, size), search_from(np.zeros(size))
    tell(search, np.zeros(size), 0, score / units, information / np.outer(units, units))
    step = np.linalg.solve(information, score)
    assert_allclose(search.target[0] / units, step, atol=1e-6 * np.abs(step).max())
    assert_allclose(search.progress[0], score @ step / 2, rtol=1e-9)


@seeded
@given(st.integers(0, 10**6), st.integers(1, 8))
def test_steps_reach_the_bounded_maximum_of_a_quadratic(seed, size):
    rng = np.random.default_rng(seed)
    design, y = rng.normal(size=(size + 3, size)), 3 * rng.normal(size=size + 3)
    search = search_from(rng.uniform(0, 1, size), 0.0, 1.0, 0.4)
    for _ in range(40):
        x = search.trial[0].copy()
        errors = y - design @ x
        tell(search, x, -errors @ errors / 2, design.T @ errors, design.T @ design)
        assert (np.abs(search.target[0] - search.x[0]) <= 0.4 + 1e-15).all()
    expected = lsq_linear(design, y, (0, 1), method="bvls")
    assert_allclose(search.target[0], expected.x, atol=1e-7)
    assert_array_equal(np.isin(search.target[0], (0, 1)), expected.active_mask != 0)


@pytest.mark.parametrize("information", [[[1, 1], [1, 1]], [[1, 3], [3, 1]], [[0, 0], [0, 1]]])
def test_a_singular_or_indefinite_information_gives_a_step_uphill(information):
    search = search_from([0, 0], reach=5.0)
    tell(search, [0, 0], 0, [1, 2], information)
    assert np.isfinite(search.target).all() and search.target[0] @ [1, 2] > 0


def test_a_secant_update_finds_the_true_curvature():
    search = search_from([0])
    tell(search, [0], -1, [2], [[5]])  # of -(x - 1)^2, with too much information
    assert_allclose(search.trial, 0.4)
    tell(search, [0.4], -0.36, [1.2], [[5]], secant_below=1)
    assert_allclose(search.trial, 1)


@pytest.mark.parametrize("value, score", [(-1, 1), (np.nan, 1), (1, np.inf)])
def test_a_trial_that_loses_or_is_infeasible_shortens_the_stride(value, score):
    search = search_from([0])
    tell(search, [0], 0, [8], [[1]])
    tell(search, [8], value, [score], [[1]])
    assert search.x == 0 and search.value == 0
    assert_allclose(search.trial, 2)


def test_each_start_is_compared_with_the_leader_of_its_own_problem():
    search, ones = search_from([[[0], [3], [1]], [[0], [1], [2]]]), np.ones((6, 1))
    values = np.array([1, 5, -np.inf, 9, 8, 7])
    search.step(np.arange(6), search.trial.copy(), values, ones, 2 * ones[:, None])
    _, stride, deficit, distance = search.progress
    assert_array_equal(stride, [1, 1, 0, 1, 1, 1])
    assert_array_equal(deficit, [4, 0, np.inf, 0, 1, 2])
    assert_allclose(distance, [9, np.inf, np.inf, np.inf, 1, 4])


@pytest.mark.parametrize("which", [[0, 2], [-1, 0], [1, 0], [1, 1], [0]])
def test_bad_indices_and_shapes_are_refused(which):
    ones = np.ones((2, 1))
    with pytest.raises(ValueError, match=r"increasing order|must describe"):
        search_from([[0], [1]]).step(np.array(which), ones, ones[:, 0].copy(), ones, ones[:, None])


def test_concentrating_equals_a_run_at_the_best_scale():
    terms = [Term("Z", [[1.0]]), Term("P1", [[1.0]], weight=1)]
    terms += [Term(name, [[1.0]], weight=j) for j, name in enumerate("HQT")]
    system = System(terms, states=1, weights=3)
    y = 7 * np.random.default_rng(0).normal(size=(60, 1))
    x = np.array([[1, 0.3, 0.5], [2e3, 1e3, -0.2]])
    out = run("score", system, y, x, outputs=["score", "information"])
    derivatives = out["score"], out["d_squares"], out["information"]
    value = concentrate(out["summary"], np.array([1.0, 1, 0]), x, *derivatives)
    there = run("score", system, y, x, outputs=["score", "information"])
    assert_allclose(there["summary"]["squares"], 60)
    assert_allclose(value, there["summary"]["loglik"])
    assert_allclose(out["score"], there["score"], rtol=1e-9)
    assert_allclose(out["information"], there["information"], rtol=1e-9)
    with pytest.raises(ValueError, match="must describe"):
        concentrate(out["summary"], np.ones(2), x, *derivatives)


def test_the_information_of_variances_is_corrected_to_the_expected_one():
    """Two series of noise, each with its own variance s: that is n / (2 s^2) whatever the data."""
    system = System([Term("H", 1.0, [j], [j], j) for j in range(2)], states=1, series=2, weights=2)
    y, x = np.random.default_rng(0).normal(size=(60, 2)) * [1, 3], np.array([[5.0, 2.0]])
    out = run("score", system, y, x, outputs=["score", "information"])
    concentrate(out["summary"], np.ones(2), x, out["score"], out["d_squares"], out["information"])
    assert_allclose(out["information"][0], np.diag(30 / x[0] ** 2), atol=1e-12)
