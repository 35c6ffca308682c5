import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

import stsmc as sts

from dense import differences, gls
from systems import covariance, random_system

METHODS = pytest.mark.parametrize("method", ["standard", "sqrt"])
LEVEL = {"Z": 1, "H": 1, "T": 1, "Q": 1}


def state_space(matrices, **more):
    given = {name: value for name, value in matrices.items() if name != "A"}
    return sts.StateSpace(**given | more, P_inf=matrices["A"] @ matrices["A"].T)


def close(actual, expected, digits=8):
    assert_allclose(actual, expected, rtol=0, atol=10.0**-digits * np.abs(expected).max())


@METHODS
@given(seed=st.integers(0, 10**6))
def test_equals_dense_in_any_column_order(method, seed):
    matrices, y = random_system(seed, series=3)
    matrices["H"] = covariance(np.random.default_rng(seed), 3)
    expected, order = gls(y, **matrices), [2, 0, 1]
    shuffled = {"Z": matrices["Z"][:, order], "H": matrices["H"][order][:, order]}
    shuffled["d"] = matrices["d"][..., order]
    for changes, columns in (({}, [0, 1, 2]), (shuffled, order)):
        out = state_space(matrices, **changes).smooth(y[:, columns], method)
        assert out.n_diffuse == expected.n_diffuse
        close(out.loglik, expected.loglik, 9)
        close(out.obs_disturbance, expected.eps[:, columns])
        close(out.obs_disturbance_cov, expected.eps_cov[:, columns][:, :, columns])
        close(out.state_disturbance, expected.eta)
        close(out.state_disturbance_cov, expected.eta_cov)
        if out.n_diffuse == matrices["A"].shape[1]:
            close(out.state, expected.state)
            close(out.state_cov, expected.state_cov)


@METHODS
@pytest.mark.parametrize("rank", [0, 1, 2])
def test_singular_noise_equals_dense(method, rank):
    matrices, y = random_system(3, states=5, series=3)
    rng = np.random.default_rng(rank)
    matrices |= {"Z": rng.normal(size=(3, 5)), "Q": covariance(rng, 5), "P1": covariance(rng, 5)}
    matrices["H"] = covariance(rng, 3, rank) if rank else np.zeros((3, 3))
    expected, out = gls(y, **matrices), state_space(matrices).smooth(y, method)
    close(out.loglik, expected.loglik)
    close(out.state, expected.state)
    close(out.state_cov, expected.state_cov)
    assert_allclose(out.obs_disturbance_cov, expected.eps_cov, atol=1e-8)


@METHODS
def test_a_noiseless_diffuse_observation_is_an_exact_constraint(method):
    y = np.array([1.0, 3, 2, 5, 4])
    trend = {"Z": [1, 0], "H": 0, "T": [[1, 1], [0, 1]], "Q": np.diag([0, 2.0])}
    out = sts.StateSpace(**trend).smooth(y, method)
    assert_allclose(out.loglik, -0.5 * np.sum(np.log(4 * np.pi) + np.diff(y, 2) ** 2 / 2))
    assert_allclose(out.state[:-1], np.column_stack([y[:-1], np.diff(y)]))


@METHODS
def test_a_repeated_series_adds_nothing_and_a_contradiction_is_impossible(method):
    y = np.random.default_rng(0).normal(size=20)
    twice = sts.StateSpace([[1], [1]], np.ones((2, 2)), 1, 1)
    assert_allclose(twice.loglik(np.c_[y, y], method), sts.StateSpace(**LEVEL).loglik(y))
    assert twice.loglik(np.c_[y, y + 0.1], method) == -np.inf


@METHODS
@pytest.mark.parametrize("seed", range(4))
def test_barely_observed_directions_equal_80_digits(method, seed):
    rng, t = np.random.default_rng(seed), np.arange(12)
    # Almost collinear at first: the second regressor departs from the first only late.
    Z = np.stack([np.ones(12), 1 + 1e-7 * t + (t > 7), np.cos(t / 40)], axis=-1)[:, None]
    matrices = {"Z": Z, "H": np.eye(1), "T": np.eye(3), "Q": covariance(rng, 3, 1), "A": np.eye(3)}
    y = rng.normal(size=12)
    expected, out = gls(y, **matrices, digits=80), state_space(matrices).smooth(y, method)
    assert_allclose(out.loglik, expected.loglik, rtol=1e-12)
    assert_allclose(out.state, expected.state, rtol=1e-9)
    assert_allclose(out.state_cov, expected.state_cov, rtol=1e-9)


@METHODS
@pytest.mark.parametrize("diffuse", [False, True])
def test_agrees_with_statsmodels(method, diffuse):
    rng = np.random.default_rng(5)
    Z, T, R = rng.normal(size=(2, 4)), rng.normal(size=(4, 4)) / 3, rng.normal(size=(4, 2))
    H, Q = np.diag([1, 0.5]) if diffuse else covariance(rng, 2), covariance(rng, 2)
    y, d, c = rng.normal(size=(30, 2)), rng.normal(size=2), rng.normal(size=4)
    y[5, 0] = y[9] = np.nan
    peer = KalmanSmoother(2, 4, 2, design=Z, obs_cov=H, transition=T, selection=R, state_cov=Q)
    peer["obs_intercept"], peer["state_intercept"], peer.tolerance = d, c, 0
    peer.bind(y.copy())
    peer.initialize_diffuse() if diffuse else peer.initialize_stationary()
    theirs = peer.smooth()
    model = sts.StateSpace(Z, H, T, Q, R, P1=None if diffuse else "stationary", d=d, c=c)
    filtered, smoothed, after = model.filter(y, method), model.smooth(y, method), 10 * diffuse
    close(filtered.loglik, theirs.llf + filtered.n_diffuse / 2 * np.log(2 * np.pi))
    close(filtered.state[after:], theirs.filtered_state.T[after:])
    close(filtered.state_cov[after:], theirs.filtered_state_cov.T[after:])
    close(filtered.predicted_state[after:], theirs.predicted_state.T[after:-1])
    close(filtered.predicted_cov[after:], theirs.predicted_state_cov.T[after:-1])
    close(filtered.innovation[10:], theirs.forecasts_error.T[10:])
    close(filtered.innovation_cov[10:], theirs.forecasts_error_cov.T[10:])
    close(smoothed.state, theirs.smoothed_state.T, 7)
    close(smoothed.state_cov[after:], theirs.smoothed_state_cov.T[after:])
    close(smoothed.state_disturbance[after:], theirs.smoothed_state_disturbance.T[after:])


@METHODS
def test_forecasts_equal_dense(method):
    matrices, y = random_system(11, states=3, series=2)
    y[-3:] = np.nan
    expected, out = gls(y, **matrices), state_space(matrices).forecast(y[:-3], 3, method)
    close(out.mean, expected.cell[-3:])
    close(out.cov, expected.cell_cov[-3:])
    close(out.state_cov, expected.state_cov[-3:])


def test_a_mixed_start():
    model = sts.StateSpace(
        [1, 1], 1, np.diag([1, 0.5]), np.eye(2), None, None, "stationary", np.diag([1, 0]), c=[0, 2]
    )
    assert_allclose(model.P1, np.diag([0, 4 / 3]))
    assert_allclose(model.a1, [0, 4])
    assert pickle.loads(pickle.dumps(model)).filter([1, 2, 3]).n_diffuse == 1


def test_what_is_unknown_has_infinite_variance():
    out = sts.StateSpace([[1, 0]], 1, np.eye(2), np.eye(2)).smooth([1.0, 2, 3])
    assert out.n_diffuse == 1
    assert np.isinf(out.state_cov[:, 1, 1]).all() and np.isnan(out.state[:, 1]).all()
    assert_allclose(out.state[:, 0], sts.StateSpace(**LEVEL).smooth([1.0, 2, 3]).state[:, 0])


@METHODS
def test_draws_have_the_smoothers_moments(method):
    matrices, y = random_system(2, n=8, states=3, series=2)
    model = state_space(matrices)
    out, draws = model.smooth(y), model.sample_states(y, 20_000, seed=0, method=method)
    sd = np.sqrt(np.einsum("tii->ti", out.state_cov))
    errors = (draws - out.state) / sd
    assert np.abs(errors.mean(axis=0)).max() < 4 / np.sqrt(20_000)
    correlations = np.einsum("kti,ktj->tij", errors, errors) / 20_000
    assert_allclose(correlations, out.state_cov / sd[:, :, None] / sd[:, None], atol=0.04)
    shocks = draws[:, 1:] - (matrices["c"] + (matrices["T"] @ draws[..., None])[..., 0])[:, :-1]
    expected = np.einsum("tii->ti", out.state_disturbance_cov)[:-1]
    assert_allclose(shocks.var(axis=0), expected, rtol=0.05)


def test_derivatives_follow_a_stationary_start():
    def build(x):
        R, T = [[1], [x[1]]], [[x[0], 1], [0, 0]]
        return sts.StateSpace([x[3], 0], 0.5, T, x[2], R, P1="stationary", c=[1, 0])

    x, y = [0.6, 0.3, 2, 1.2], np.random.default_rng(0).normal(size=30)
    directions = [{"T": [[1, 0], [0, 0]]}, {"R": [[0], [1]]}, {"Q": 1}, {"Z": [1, 0]}]
    out = build(x).derivatives(np.r_[y, np.nan], directions)
    assert_allclose(out.score, differences(lambda x: build(x).loglik(y), x), 1e-7)
    assert_allclose(
        out.d_prediction[-1:], differences(lambda x: build(x).forecast(y, 1).mean, x), 1e-6
    )


@pytest.mark.parametrize("seed", range(5))
def test_steady_state_equals_scipy(seed):
    rng = np.random.default_rng(seed)
    Z, H, T = rng.normal(size=(2, 5)), covariance(rng, 2), rng.normal(size=(5, 5)) * 0.8
    Q = covariance(rng, 5, 2) * (seed > 0)
    close(sts.StateSpace(Z, H, T, Q).steady_state().state_cov, solve_discrete_are(T.T, Z.T, Q, H))


@pytest.mark.parametrize(
    ("matrices", "variance"),
    [
        (LEVEL, (3 + 5**0.5) / 2),
        (LEVEL | {"Q": 1e-12}, 1 + 1e-6),
        ({"Z": [1, 0], "H": 0, "T": [[1, 1], [0, 1]], "Q": np.diag([0, 3])}, 3),
        ({"Z": [1, 0], "H": 1, "T": [[1, 1], [0, 1]], "Q": np.diag([1, 0])}, (3 + 5**0.5) / 2),
        ({"Z": [1, 0], "H": 0, "T": np.eye(2, k=1), "Q": 1, "R": [[1], [2]]}, 4),
    ],
)
def test_steady_state_of_singular_models(matrices, variance):
    assert_allclose(sts.StateSpace(**matrices).steady_state().innovation_cov, variance, 1e-10)


def test_an_unseen_random_walk_has_no_steady_state():
    with pytest.raises(ValueError, match="no steady state"):
        sts.StateSpace([1, 0], 1, np.eye(2), np.eye(2)).steady_state()


@pytest.mark.parametrize("size", [1e8, 1e12, 1e18])
def test_lost_precision_is_reported_and_the_square_root_keeps_it(size):
    matrices = {"Z": [[1, 0]], "H": [[1e-3]], "T": [[1, 1], [0, 1]], "Q": np.diag([1e-4, 1e-6])}
    y, P1 = np.random.default_rng(0).normal(size=8) / 30, size * np.array([[1, 0.3], [0.3, 1]])
    model = sts.StateSpace(**matrices, P1=P1)
    with pytest.raises((sts.FilterError, sts.FitWarning), match='method="sqrt"'):
        model.smooth(y)
    assert_allclose(
        model.smooth(y, "sqrt").state_cov, gls(y, **matrices, P1=P1, digits=80).state_cov, 1e-5
    )


def broken(matrix, step, value):
    stack = np.tile(matrix, (5, 1, 1))
    stack[step, 0, -1] = value
    return stack


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"Z": np.ones((2, 3))}, r"Z has shape \(2, 3\), and needs \(2, 2\)"),
        ({"H": np.eye(3)}, "H has shape"),
        ({"H": [1, 1]}, "H has shape"),
        ({"T": np.ones((2, 3))}, "T has shape"),
        ({"R": np.ones((2, 3))}, "R has shape"),
        ({"a1": np.ones(3)}, "a1 has shape"),
        ({"P1": np.ones((5, 2, 2))}, "P1 has shape"),
        ({"T": broken(np.eye(2), 3, np.nan)}, "T has a NaN or an infinity at time 3"),
        ({"Q": broken(np.eye(2), 2, 0.5)}, "Q is not symmetric at time 2"),
        ({"H": [np.eye(2)] * 4 + [[[1, 2], [2, 1]]]}, "H is not positive semidefinite at time 4"),
        ({"Q": 1e-30 * np.array([[0, 1], [1, 1]])}, "Q is not positive semidefinite"),
        ({"P_inf": np.diag([1, -1e-20])}, "P_inf is not positive semidefinite"),
        ({"P1": "stationary"}, "inside the unit circle"),
        ({"Z": np.ones((4, 2, 2))}, "Z has 4 steps, and 5 are needed"),
        ({"Z": np.ones((5, 2, 2)), "d": np.ones((6, 2))}, "differ in length"),
    ],
)
def test_errors_name_the_matrix_and_the_time(change, message):
    with pytest.raises(ValueError, match=message):
        sts.StateSpace(**dict.fromkeys("ZHTQ", np.eye(2)) | change).loglik(np.ones((5, 2)))


def test_an_infinite_observation_is_named():
    with pytest.raises(sts.FilterError, match="infinite, at step 2"):
        sts.StateSpace(**LEVEL).loglik([1, 2, np.inf, 3])
