"""The O(m) recursion against the general filter, which it must match or hand over to."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import stsmc as sts
from stsmc import ARMA, Cycle, Irregular, Level, Regression, Seasonal, Slope
from stsmc.components import Block
from stsmc.data.dates import find_calendar
from stsmc.estimation.likelihood import pull_back
from stsmc.kernels import Differenced, Regressor, Stationary, Status, System, Term, run
from stsmc.model import assembler_of

OUTPUTS = ("score", "information", "differenced")
TREND, NOISE = Level() + Slope(), Irregular()
YEAR = Seasonal(365.25, "trigonometric", 3, variance=0)
MODELS = {
    "level": Level() + NOISE,
    "trend": TREND + NOISE,
    "monthly": TREND + Seasonal(12) + NOISE,
    "trigonometric": TREND + Seasonal(12, "trigonometric") + NOISE,
    "drift": Level() + Slope(0) + Seasonal(7, "harrison-stevens") + NOISE,
    "no level": Seasonal(5) + Irregular(0.3),
    "fixed pattern": Level() + Seasonal(12, variance=0) + NOISE,
    "three harmonics": Level() + Seasonal(12, "trigonometric", 3) + NOISE,
    "damped": Level() + Slope(damping=None) + Seasonal(4) + NOISE,
    "cycle": TREND + Cycle() + NOISE,
    "undamped cycle": Cycle(9.3, 1.0) + NOISE,
    "stationary": ARMA(2, 1) + NOISE,
    "two stationary": Level() + ARMA(3, 2) + Cycle(),
    "daily": Level() + Seasonal(7) + YEAR + Regression([0, 1, 2]) + ARMA(1) + NOISE,
    "tropical year": Level() + Seasonal(7) + replace(YEAR, period=365.2422) + NOISE,
    "holidays": Level() + Seasonal(7) + sts.Holidays("GB") + Regression(0) + NOISE,
    "shared frequencies": Level() + Seasonal(6, variance=0) + Seasonal(42) + NOISE,
}
LONG = {
    "weeks": TREND + Seasonal(52) + NOISE,
    "two periods": Level() + Seasonal(12) + Seasonal(60, "trigonometric") + NOISE,
    "hours": TREND + Seasonal(168) + NOISE,
}


@cache
def structure_of(name):
    calendar = find_calendar(pd.date_range("2020", periods=9))[0]
    return assembler_of((MODELS | LONG)[name]).structure(calendar)


def parameters(space, rng, zeros):
    """Variances over six orders of magnitude, of which a share is zero."""
    while True:
        variances = 10 ** rng.uniform(-6, 0, len(space.free)) * (
            rng.random(len(space.free)) > zeros
        )
        shapes = [rng.uniform(*p.starts) for p in space.free]
        values = np.where(space.power > 0, variances, shapes)
        noisy = [p.power and not p.prior for p in space.free]
        if values[np.flatnonzero(noisy)].any() and np.isfinite(space.weights(values[None])).all():
            return values


def problems(name, rng, count, n, gaps, zeros=0.35):
    """Return points, and the arguments of a call with problems that overlap in one series."""
    structure = structure_of(name)
    points = np.array([parameters(structure.space, rng, zeros) for _ in range(count)])
    weights, x = structure.space.weights(points), rng.normal(size=(n, structure.columns))
    draws = rng.normal(size=(n, structure.states + 1))
    y = run("simulate", structure.system, draws, weights[:1], x=x)["prediction"]
    y[rng.integers(0, n, gaps)] = np.nan
    start = rng.integers(0, 9, count)
    length = n - start - rng.integers(0, 9, count)
    options = {"x": x, "start": start, "length": length, "origin": int(rng.integers(-99, 99))}
    return points, (structure.system, y, weights), options | {"check": False}


def assert_agrees(name, points, call, options):
    """Return which problems the differenced form gave."""
    space = structure_of(name).space
    raw = [run("score", *call, outputs=OUTPUTS, general=g, **options) for g in (False, True)]
    ours, theirs = (pull_back(space, points, out) for out in raw)
    jacobians = np.abs(space.jacobian(points))
    fine = theirs["summary"]["status"] == Status.OK
    assert not theirs["differenced"].any()
    for summary in (ours["summary"], run("loglik", *call, **options)["summary"]):
        found, expected = summary[fine], theirs["summary"][fine]
        for count in ("regular", "resolved", "exact", "status"):
            assert_array_equal(found[count], expected[count])
        assert_allclose(found["squares"], expected["squares"], rtol=1e-8)
        size = np.abs(expected["loglik"]) + expected["regular"]
        assert (np.abs(found["loglik"] - expected["loglik"]) <= 1e-8 * size).all()
    for i in np.flatnonzero(fine):
        # A score is the difference of two sums of n terms, so it is judged by their size.
        summary, information = theirs["summary"][i], theirs["information"][i]
        unit = np.sqrt(np.abs(information.diagonal()))
        size = np.abs(theirs["score"][i]) + unit * np.sqrt(summary["regular"] + summary["squares"])
        assert (np.abs(ours["score"][i] - theirs["score"][i]) <= 1e-6 * size).all()
        # The chain rule may cancel terms that are far larger than their sum.
        terms = jacobians[i].T @ np.abs(raw[0]["information"][i]) @ jacobians[i]
        allowed = 1e-6 * np.outer(unit, unit) + 1e-13 * terms
        assert (np.abs(ours["information"][i] - information) <= allowed).all()
    return ours["differenced"]


@pytest.mark.parametrize("name", MODELS)
@settings(max_examples=12)
@given(
    seed=st.integers(0, 2**32),
    n=st.sampled_from([40, 150, 700]),
    gaps=st.sampled_from([0, 1, 5]),
    layout=st.sampled_from(["lanes", "rows"]),
)
def test_it_agrees_with_the_general_filter(name, seed, n, gaps, layout):
    n += 2 * structure_of(name).states
    points, call, options = problems(name, np.random.default_rng(seed), 5, n, gaps)
    assert_agrees(name, points, call, options | {"layout": layout})


@pytest.mark.parametrize("name", LONG)
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32), gaps=st.sampled_from([0, 20]))
def test_long_periods_with_zero_variances(name, seed, gaps):
    points, call, options = problems(name, np.random.default_rng(seed), 3, 2000, gaps, zeros=0.5)
    assert_agrees(name, points, call, options)


@pytest.mark.parametrize("layout", ["lanes", "rows"])
@pytest.mark.parametrize("name", MODELS)
def test_it_is_used_on_every_instruction_set(name, layout, isa):
    points, call, options = problems(name, np.random.default_rng(1), 11, 400, 3, zeros=0)
    assert assert_agrees(name, points, call, options | {"layout": layout}).mean() > 0.5


@pytest.mark.parametrize("task", ["loglik", "score"])
def test_it_hands_over_when_it_loses_digits(task):
    system = structure_of("weeks").system
    y = np.random.default_rng(0).normal(size=(5000, 1))
    weights = np.array([[1e-2, 1e-5, 1e-3, 1], [0, 0, 0, 1]])
    out = run(task, system, y, weights, outputs=["differenced"])
    assert out["differenced"].tolist() == [True, False]
    assert out["summary"][1] == run(task, system, y, weights, general=True)["summary"][1]


def test_it_hands_over_the_information_near_a_unit_root():
    structure = structure_of("stationary")
    roots = np.array([0.9, 0.9997])[:, None]
    points = np.hstack([roots**0, roots - 0.2, 0.2 * roots, [[0.3, 0.01]] * 2])
    call = (structure.system, np.random.default_rng(0).normal(size=(700, 1)))
    out = run("score", *call, structure.space.weights(points), outputs=OUTPUTS)
    assert out["differenced"].tolist() == [True, False]


def test_what_it_cannot_do_gets_the_verdict_of_the_general_filter():
    structure, rng = structure_of("daily"), np.random.default_rng(0)
    y, x = rng.normal(size=(2, 8, 300, 3))
    weights = structure.space.weights(np.tile(structure.some_values(), (8, 1)))
    y[1, ::2] = np.nan  # so many gaps that it would be slower
    y[2, 100] = np.inf
    y[3, 10:] = np.nan  # too few observations
    x[4, :, 1] = x[4, :, 0]
    weights[5, 0] = -1e-9
    weights[6] = 0
    weights[7] *= 1e300
    options = {"start": 300 * np.arange(8), "length": np.full(8, 300), "check": False}
    call = ("loglik", structure.system, y[..., 0].reshape(-1, 1).copy(), weights)
    ours, theirs = (
        run(*call, x=x.reshape(-1, 3), outputs=["differenced"], general=general, **options)
        for general in (False, True)
    )
    assert ours["differenced"].tolist() == [True] + [False] * 7
    assert ours["summary"][1:].tobytes() == theirs["summary"][1:].tobytes()


@pytest.mark.parametrize("layout", ["lanes", "rows"])
@pytest.mark.parametrize("name", ["monthly", "cycle", "daily", "holidays"])
def test_a_result_does_not_depend_on_the_other_problems(name, layout, isa):
    rng = np.random.default_rng(2)
    _, (system, y, weights), options = problems(name, rng, 45, 700, 6)
    start, length = rng.integers(0, 300, 45), rng.integers(20, 400, 45)
    options |= {"outputs": OUTPUTS, "layout": layout}
    together = run("score", system, y, weights, **options | {"start": start, "length": length})
    for i in range(0, 45, 5):
        own = {"start": start[i : i + 1], "length": length[i : i + 1]}
        for output, alone in run("score", system, y, weights[i : i + 1], **options | own).items():
            assert alone[0].tobytes() == together[output][i].tobytes()


@dataclass(frozen=True, repr=False)
class Unlike(Level):
    """A user's component, which inherits unit roots that do not describe it."""

    loadings: tuple = ((1, 0),)
    decay: float = 0.5

    def block(self, setting):
        both = [0, 1]
        terms = [Term("Z", self.loadings, [0, 0], both), Term("T", [1, self.decay], both, both)]
        return Block(2, [*terms, Term("Q", 1.0, both, both, 0)], diffuse=np.eye(2)[:, :1])


@pytest.mark.parametrize(
    "model",
    [
        Unlike(loadings=((1, 1),)) + NOISE,
        Unlike(loadings=((1, 0), (1, 0), (2, 0)), decay=1) + NOISE,
        Level(sts.Periodic(4)) + NOISE,
        Level() + Irregular(sts.Periodic(4)),
        Level() + Seasonal(4, "harrison-stevens", variance=sts.Periodic(4, 2)) + NOISE,
        Level() + Irregular(known="v"),
        Level() + Regression(0, None) + NOISE,
        Level() + Seasonal(365.25, "trigonometric", 10) + NOISE,
    ],
)
def test_other_models_have_no_differenced_form(model):
    assert assembler_of(model).structure().system.differenced is None


def local_level(form):
    terms = [Term(name, [[1.0]]) for name in "ZTA"]
    terms += [Term("Q", [[1.0]], weight=0), Term("H", [[1.0]], weight=1)]
    return System(terms, states=1, diffuse=1, weights=2, differenced=form)


FORM = Differenced([1, -1], [[0, 0], [1, 0], [2, -1]])


def test_a_form_written_by_hand_gives_the_density_of_the_differences():
    y = np.random.default_rng(0).normal(size=(30, 1))
    cov = 2.5 * np.eye(29) - np.eye(29, k=1) - np.eye(29, k=-1)
    w = np.diff(y[:, 0])
    expected = -0.5 * (np.linalg.slogdet(2 * np.pi * cov)[1] + w @ np.linalg.solve(cov, w))
    out = run("loglik", local_level(FORM), y, np.array([[0.5, 1]]), outputs=["differenced"])
    assert out["differenced"][0]
    assert_allclose(out["summary"]["loglik"], expected, rtol=1e-13)


@pytest.mark.parametrize(
    "change",
    [
        {"difference": []},
        {"difference": [2, -1]},
        {"difference": [1, np.nan]},
        {"difference": [1], "autocovariance": np.ones((3, 1))},
        {"autocovariance": np.ones((2, 2))},
        {"parts": [Stationary(np.ones((3, 1, 1)), np.ones((3, 1)), [1], [1])]},
        {"parts": [Stationary(np.ones((3, 2, 2)), np.ones((3, 2)), [1, 0], [1, -1])]},
        {"regressors": [Regressor(column=0, variance=1)]},
        {"regressors": [Regressor([], variance=1)]},
        {"regressors": [Regressor([1], variance=1, weight=2)]},
        {"regressors": [Regressor([1], weight=0)]},
    ],
)
def test_a_bad_form_is_refused(change):
    with pytest.raises(ValueError, match=r"shape|finite|range|weight"):
        run("loglik", local_level(FORM._replace(**change)), np.ones((9, 1)), np.ones((1, 2)))
