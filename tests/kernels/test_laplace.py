import dense_laplace
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from stsmc import kernels
from stsmc.kernels import Status, System, Term

FAMILIES = {
    "poisson": [],
    "negative_binomial": [0.2],
    "binomial": [],
    "gamma": [0.1],
    "student": [0.2, 0.3],
}
WALK = [Term(name, 1.0, [0], [0]) for name in "ZTA"] + [Term("Q", 1.0, [0], [0], 0)]
LEVEL = System(WALK, states=1, diffuse=1, prompt=1, weights=1)


class Case:
    """A level, an AR(1) and a regressor, with gaps. The weights are the level's variance, the
    coefficient, its start's variance, a constant drift, and then the dispersions."""

    def __init__(self, family, seed, drift=False, n=30):
        rng, self.family = np.random.default_rng(seed), family
        free = [rng.uniform(0.002, 0.03), rng.uniform(-0.9, 0.9), 0.05, 0.02 * drift]
        self.weights = np.array(free + FAMILIES[family])
        terms = [*WALK, Term("Z", 1.0, [0], [1]), Term("Z", None, [0], [2])]
        terms += [Term("T", 1.0, [1], [1], 1), Term("T", 1.0, [2], [2]), Term("A", 1.0, [2], [1])]
        terms += [Term("Q", 0.01, [1], [1]), Term("P1", 1.0, [1], [1], 2)]
        terms += [Term("c", 1.0, [0], [0], 3)] * drift
        self.system = System(terms, states=3, diffuse=2, prompt=1, weights=len(self.weights))
        self.x = np.column_stack([rng.normal(size=n), rng.integers(2, 9, n)])
        signal = 0.3 * self.x[:, 0] + rng.normal(0, 0.1, n).cumsum()
        found = dense_laplace.distribution(
            family, signal, self.x[:, 1].astype(int), FAMILIES[family]
        )
        self.y = np.where(rng.random(n) < 0.2, np.nan, found.rvs(random_state=rng))

    def run(self, weights=None, **options):
        weights = np.atleast_2d(self.weights if weights is None else weights)
        dispersions = [(1.0, 4 + j) for j in range(len(FAMILIES[self.family]))]
        options.update(x=self.x, column=1, dispersions=dispersions)
        return kernels.laplace(self.family, self.system, self.y[:, None], weights, **options)

    def dense(self, near):
        n, seen, (q, phi, start, _) = len(self.y), ~np.isnan(self.y), self.weights[:4]
        lags = np.subtract.outer(np.arange(n), np.arange(n))
        decay = np.tril(phi ** np.abs(lags)) * np.sqrt([start] + [0.01] * (n - 1))
        shocks = np.hstack([np.sqrt(q) * (lags > 0), decay])
        effects = np.column_stack([np.ones(n), self.x[:, 0]])

        def density(signal):
            given = self.y[seen], signal, self.x[seen, 1], self.weights[4:]
            return dense_laplace.log_density(self.family, *given)

        return dense_laplace.laplace(density, effects[seen], shocks[seen], near[seen])


@pytest.mark.parametrize("family", FAMILIES)
@given(seed=st.integers(0, 10**6), layout=st.sampled_from(["lanes", "rows"]))
def test_equals_dense_laplace(family, seed, layout):
    case = Case(family, seed)
    out = case.run(outputs=["mode", "variance"], layout=layout)
    loglik, mode, variance = case.dense(out["mode"])
    assert out["summary"]["loglik"][0] == pytest.approx(loglik, abs=1e-6)
    assert_array_equal(np.isnan(out["mode"]), np.isnan(case.y))
    assert_allclose(out["mode"][~np.isnan(case.y)], mode, atol=1e-7)
    assert_allclose(out["variance"][~np.isnan(case.y)], variance, rtol=1e-5)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("drift", [False, True])
def test_score_equals_finite_differences(family, drift, isa):
    case = Case(family, 5, drift)
    steps = 1e-6 * np.eye(len(case.weights))
    up, down = (case.run(case.weights + s)["summary"]["loglik"] for s in (steps, -steps))
    for layout in ("lanes", "rows"):
        out = case.run(outputs=["score", "information"], layout=layout)
        assert_allclose(out["score"][0], (up - down) / 2e-6, rtol=2e-5, atol=1e-5)
        assert np.linalg.eigvalsh(out["information"][0]).min() > -1e-9


@pytest.mark.parametrize("family", FAMILIES)
def test_a_problem_does_not_depend_on_the_others(family, isa):
    case, rng = Case(family, 1), np.random.default_rng(0)
    weights = case.weights * rng.uniform(0.5, 1.1, (41, len(case.weights)))
    length = rng.integers(15, 31, 41)
    options = {"outputs": ["score", "information"], "layout": "lanes"}
    together = case.run(weights, length=length, **options)
    for i in (0, 13, 40):
        alone = case.run(weights[i], length=length[i : i + 1], **options)
        for name, values in alone.items():
            assert_array_equal(values[0], together[name][i])


@pytest.mark.parametrize("guess", [-600.0, -20.0, 30.0, 800.0, np.nan])
@pytest.mark.parametrize("family", [name for name in FAMILIES if name != "student"])
def test_any_guess_ends_at_the_same_mode(family, guess):
    case = Case(family, 2)
    cold, warm = case.run(), case.run(guess=np.full(len(case.y), guess), method="sqrt")
    assert warm["summary"]["loglik"] == pytest.approx(cold["summary"]["loglik"], abs=1e-8)
    assert_allclose(warm["mode"], cold["mode"], atol=1e-9)


@pytest.mark.parametrize("variance", [1e-8, 1e-2, 10.0])
@pytest.mark.parametrize(
    "y", [[0] * 2000 + [3], [5] + [0] * 2000, [0, 0, 1e9, 0, 0, 1], [1e12, 1.1e12, 0.9e12]]
)
def test_the_mode_is_found_on_long_runs_of_zeros_and_huge_counts(y, variance):
    y = np.array(y, dtype=float)
    mode = kernels.laplace("poisson", LEVEL, y[:, None], np.array([[variance]]))["mode"]
    pull = -np.diff(np.diff(mode), prepend=0, append=0) / variance
    assert_allclose(y - np.exp(mode), pull, atol=1e-9 * y.max() + 1e-11 / variance)


def test_faults_are_reported_with_their_time():
    def summary(family, y, **options):
        y, weights = np.array(y, dtype=float)[:, None], np.array([[0.1]])
        out = kernels.laplace(family, LEVEL, y, weights, check=False, **options)["summary"]
        assert np.isnan(out["loglik"][0])
        return out["status"][0], out["time"][0]

    assert summary("poisson", [1, 2, -1]) == (Status.OUTSIDE_SUPPORT, 2)
    assert summary("poisson", [1, np.inf]) == (Status.INFINITE_DATA, 1)
    assert summary("binomial", [1, 2, 3]) == (Status.OUTSIDE_SUPPORT, 1)
    assert summary("gamma", [1, 0], dispersions=[(1, None)]) == (Status.OUTSIDE_SUPPORT, 1)
    assert summary("gamma", [1, 2], dispersions=[(0, None)])[0] == Status.OUT_OF_RANGE
    assert summary("poisson", [0] * 20)[0] == summary("binomial", [1] * 9)[0] == Status.UNBOUNDED


@pytest.mark.parametrize(
    "options",
    [
        {"column": 0},
        {"dispersions": [(1.0, 1)]},
        {"dispersions": []},
        {"guess": np.zeros(2)},
        {"start": [4]},
        {"length": [1, 2]},
        {"outputs": ["smoothed"]},
    ],
)
def test_a_bad_call_is_refused(options):
    options = {"dispersions": [(1.0, None)]} | options
    with pytest.raises(ValueError):
        kernels.laplace("gamma", LEVEL, np.ones((3, 1)), np.ones((1, 1)), **options)


def exact_density(family, y, size, signal, a=None, b=None):
    lg, log, mean = mpmath.loggamma, mpmath.log, mpmath.exp(signal)
    if family == "binomial":
        ways = lg(size + 1) - lg(y + 1) - lg(size - y + 1)
        return ways + y * signal - size * log(1 + mean)
    if family == "gamma":
        return log(y / mean / a) / a - y / mean / a - log(y) - lg(1 / a)
    if family == "student":
        top = lg((1 / b + 1) / 2) - lg(1 / b / 2) - log(mpmath.pi * a / b) / 2
        return top - (1 / b + 1) / 2 * log(1 + b * (y - signal) ** 2 / a)
    mean *= size
    if family == "poisson":
        return y * log(mean) - mean - lg(y + 1)
    ways = lg(y + 1 / a) - lg(1 / a) - lg(y + 1)
    return ways + y * log(a * mean) - (y + 1 / a) * log(1 + a * mean)


@pytest.mark.parametrize(
    "case",
    [
        ("poisson", 0, 2, -3),
        ("poisson", 0.01, 1, 1),
        ("poisson", 1e12, 1, 27.631021),
        ("negative_binomial", 7, 1, 1, 1e-13),
        ("negative_binomial", 1e9, 3, -2, 50),
        ("binomial", 1e9 - 2, 1e9, 20),
        ("binomial", 3, 5, -40),
        ("gamma", 3, 1, 1.0986, 1e-8),
        ("gamma", 1e-5, 1, 2, 30),
        ("student", 1e6, 1, 0, 2, 0.4),
        ("student", 1, 1, 0, 2, 1e-12),
    ],
)
def test_densities_keep_their_digits(case):
    family, y, size, signal, *dispersions = case
    arrays = [np.array(v, dtype=float) for v in ([y], [[signal]], [size], [dispersions])]
    found = np.append(
        kernels.log_density(family, *arrays), kernels.log_density(family, *arrays, True)
    )
    with mpmath.workdps(60):
        y, size, signal, *dispersions = map(mpmath.mpf, case[1:])
        exact = mpmath.diffs(lambda at: exact_density(family, y, size, at, *dispersions), signal, 3)
        assert_allclose(found, [float(value) for value in exact], rtol=1e-7)
