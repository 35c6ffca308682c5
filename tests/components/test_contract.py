"""One contract that every component passes, beside a level and an irregular."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import stsmc as sts
from stsmc.model import assembler_of

from dense import differences
from textbook import reference

N, AHEAD = 40, 4
FORMS = ("dummy", "trigonometric", "harrison-stevens")
ONE_SEASON = sts.Periodic(4, [2])
COMPONENTS = [
    sts.Level(),
    sts.Level(0),
    sts.Level(ONE_SEASON),
    sts.Level((0.1, 2)),
    sts.Slope(),
    sts.Slope(0),
    sts.Slope(damping=None),
    sts.Slope(ONE_SEASON, damping=0.8),
    *(sts.Seasonal(s, form) for form in FORMS for s in (2, 4, 5)),
    *(sts.Seasonal(4, form, variance=v) for form in FORMS for v in (0, 0.3, ONE_SEASON)),
    sts.Seasonal(4, "harrison-stevens", variance=sts.Periodic(4)),
    sts.Seasonal(6, "harrison-stevens", variance=sts.Periodic(6, [1, 4])),
    sts.Seasonal(12, "trigonometric", harmonics=2),
    sts.Seasonal(12, "trigonometric", harmonics=[1, 6]),
    sts.Seasonal(7.3, "trigonometric"),
    sts.Seasonal(2 * np.pi, "trigonometric", harmonics=2),
    sts.Irregular(0.5),
    sts.Irregular(sts.Periodic(4)),
    sts.Irregular(known="survey"),
    sts.Cycle(),
    sts.Cycle(period=(5, 12), damping=0.9),
    sts.Cycle(period=9, damping=1),
    sts.Cycle(period=9, variance=ONE_SEASON),
    sts.ARMA(1),
    sts.ARMA(2, 1),
    sts.ARMA(2, 1, ar=[0.5, 0.2], ma=[0.3]),
    sts.ARMA(1, 2, ar=[0.5]),
    sts.ARMA(1, 1, variance=ONE_SEASON),
    sts.Regression(["a", "b"]),
    sts.Regression(["a", "b"], variance=None),
    sts.Regression(["a", "b"], variance={"b": ONE_SEASON}),
    *(sts.Intervention(21, kind) for kind in ("step", "pulse", "slope")),
]


def beside_the_basics(component):
    model = component if component.role == "level" else sts.Level() + component
    return model if component.role == "irregular" else model + sts.Irregular()


def example(model, seed=0):
    """Parameters inside their bounds, data with gaps, and regressors if the model reads any."""
    rng = np.random.default_rng(seed)
    params = {}
    for p in assembler_of(model).structure().parameters:
        low, high = (max(p.lower, 0.2), min(p.upper, 1)) if p.power else p.starts
        params[p.name] = low + (high - low) * rng.uniform(0.3, 0.7) if p.value is None else p.value
    exog = None
    if any(c.exog_columns for c in model.components):
        exog = pd.DataFrame(rng.uniform(0.5, 2, (N + AHEAD, 3)), columns=["a", "b", "survey"])
    y = model.simulate(N + AHEAD, params, seed, exog) + 3
    y[[*rng.choice(20, 3), 30, *range(N, N + AHEAD)]] = np.nan
    return params, y, exog


@pytest.fixture(params=COMPONENTS, ids=repr)
def model(request):
    return beside_the_basics(request.param)


def rows(exog, first, count):
    return None if exog is None else exog[first : first + count]


def assert_equals_dense(model, seed, method):
    params, y, exog = example(model, seed)
    expected, fit = (
        reference(model, y, params, exog),
        model.at(y[:N], params, exog, method=method),
    )
    assert fit.n_diffuse == expected.n_diffuse
    assert_allclose([fit.loglik, model.loglik(y, params, exog, method)], expected.loglik, 1e-9)
    for name in expected.components:
        assert_allclose(fit.components()[name], expected.components[name][:N], atol=1e-7)
        assert_allclose(fit.components_se()[name], expected.components_se[name][:N], atol=1e-6)
    assert_allclose(fit.components()["irregular"], expected.eps[:N, 0], atol=1e-7)
    assert_allclose(fit.components_se()["irregular"] ** 2, expected.eps_cov[:N, 0, 0], atol=1e-7)
    table = pd.concat([fit.interpolate(), fit.forecast(AHEAD, exog=rows(exog, N, AHEAD))])
    assert_allclose(table["mean"], expected.cell[:, 0], atol=1e-7)
    assert_allclose(table["se"] ** 2, expected.cell_cov[:, 0, 0], atol=1e-6)


def assert_exact_score(model, seed):
    params, y, exog = example(model, seed)
    names = model.parameter_names

    def loglik(values):
        return model.loglik(y, params | dict(zip(names, values)), exog)

    expected = differences(loglik, [params[name] for name in names])
    for method in ("standard", "sqrt"):
        assert_allclose(model.score(y, params, exog, method)[names], expected, 1e-5, 1e-6)


@pytest.mark.parametrize("method", ["standard", "sqrt"])
def test_equals_dense(model, method):
    assert_equals_dense(model, 0, method)


def test_score_equals_differences(model):
    assert_exact_score(model, 0)


def test_fit_is_a_maximum_in_any_units(model):
    params, y, exog = example(model)
    fit = model.fit(y, exog)
    assert fit.converged
    assert (
        fit.loglik
        >= model.fit(y, exog, start=params).loglik - 1e-6
        >= model.loglik(y, params, exog) - 2e-6
    )
    assert_allclose(model.at(y, fit.params, exog).loglik, fit.loglik, rtol=1e-12)
    if assembler_of(model).structure().scalable:
        scaled = model.fit(y * 1e6, exog)
        shift = (fit.nobs - fit.n_diffuse) * np.log(1e6)
        assert_allclose(scaled.loglik + shift, fit.loglik, atol=1e-5)
    assert "Log-likelihood" in str(fit.summary())


def test_update_save_pickle_and_batch_agree(model, tmp_path):
    params, y, exog = example(model)
    whole = model.at(y[:N], params, exog)
    model.at(y[:27], params, exog).save(tmp_path / "fit")
    part = pickle.loads(pickle.dumps(sts.load(tmp_path / "fit")))
    assert part.model == model
    assert hash(part.model) == hash(model)
    updated = part.update(y[27:N], rows(exog, 27, N))
    assert_allclose(updated.loglik, whole.loglik, rtol=1e-10)
    assert_allclose(
        updated.forecast(AHEAD, exog=rows(exog, N, AHEAD)),
        whole.forecast(AHEAD, exog=rows(exog, N, AHEAD)),
        1e-9,
    )
    batch, single = model.fit_many([y[:N], y[:N] * 2], exog=exog), model.fit(y[:N], exog)
    assert_allclose(batch.params.loc[0], single.params, rtol=1e-9)
    assert_allclose(
        batch.forecast(2, exog=rows(exog, N, AHEAD))["se"][:2],
        single.forecast(2, exog=rows(exog, N, AHEAD))["se"],
    )


def test_simulation_has_standard_residuals(model):
    params, _, exog = example(model)
    exog = (
        exog if exog is None else exog.sample(4000, replace=True, random_state=0, ignore_index=True)
    )
    residuals = model.at(model.simulate(4000, params, 1, exog), params, exog).residuals()
    assert abs(residuals.var() - 1) < 0.08
    assert abs(residuals.autocorr()) < 0.06


def test_repr_rebuilds_the_model(model):
    assert eval(repr(model), vars(sts._public)) == model


@given(
    st.booleans(),
    st.sampled_from([None, *FORMS]),
    st.sampled_from([None, *FORMS]),
    st.sampled_from([None, 0, 0.4]),
    st.integers(0, 1000),
)
def test_random_models_with_gaps(slope, first, second, variance, seed):
    model = sts.Level(variance) + sts.Irregular()
    model += sts.Slope() if slope else sts.Cycle()
    for period, form in ((3, first), (4, second)):
        model = model + sts.Seasonal(period, form) if form else model
    assert_equals_dense(model, seed, "standard")
    assert_exact_score(model, seed)


def test_instruction_sets_agree(isa):
    model = sts.Level() + sts.Slope() + sts.Seasonal(12) + sts.Irregular()
    y = np.log(sts.datasets.airline_passengers())
    fit = model.fit(y)
    found = fit.params, fit.components(), fit.forecast(5)
    assert sts.kernels.instruction_set() == isa
    sts.kernels.set_instruction_set("baseline")
    fit = model.fit(y)
    for ours, baseline in zip(found, (fit.params, fit.components(), fit.forecast(5))):
        assert_allclose(ours, baseline, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sts.Slope() + sts.Irregular() + sts.Seasonal(4), "needs a Level"),
        (lambda: sts.Slope().fit([1, 2, 3, 4]), "needs a Level"),
        (lambda: sts.Level() + sts.Level(name="other"), "only one Level"),
        (lambda: sts.Irregular() + sts.Irregular(), "only one Irregular"),
        (lambda: sts.Level(name="a") + sts.Irregular(name="a"), "two components named 'a'"),
        (lambda: sts.Level(-1), "within"),
        (lambda: sts.Level(np.nan), "finite"),
        (lambda: sts.Level("fixed"), "None, a number or a pair"),
        (lambda: sts.Level((2, 1)), "lower bound"),
        (lambda: sts.Slope(damping=1.2), "damping"),
        (lambda: sts.Slope(0, damping=0.5), "always be zero"),
        (lambda: sts.Seasonal(1), "at least 2"),
        (lambda: sts.Seasonal(12, "fourier"), "form must be one of"),
        (lambda: sts.Seasonal(12, harmonics=3), "trigonometric"),
        (lambda: sts.Seasonal(52.18), "trigonometric"),
        (lambda: sts.Seasonal(12, "trigonometric", harmonics=7), "has 6 harmonics"),
        (lambda: sts.Seasonal(12, "trigonometric", harmonics=[1, 1]), "different"),
        (lambda: sts.Seasonal(10**9), "limit of 4096 states"),
        (lambda: sts.Seasonal(4) + sts.Seasonal(4, "trigonometric"), "two seasonals"),
        (lambda: sts.Seasonal(4) + sts.Seasonal(8, "trigonometric", [2]), "every frequency"),
        (lambda: sts.Seasonal(12, "harrison-stevens", variance=ONE_SEASON), "seasonal's period"),
        (lambda: sts.Cycle(period=1.5), "period"),
        (lambda: sts.Cycle(damping=1), "period must be fixed"),
        (lambda: sts.ARMA(0), "from 1 to 30"),
        (lambda: sts.ARMA(1, ar=[1.0]), "not stationary"),
        (lambda: sts.ARMA(2, ar=[0.1]), "2 coefficients"),
        (lambda: sts.Regression([]), "different regressors"),
        (lambda: sts.Regression("a", variance={"b": 1}), "not among the columns"),
        (lambda: sts.Intervention("03/04/2020"), "03/04/2020"),
        (lambda: sts.Intervention(3, "ramp"), "kind"),
        (lambda: sts.Periodic(12, [13]), "from 1 to 12"),
        (lambda: sts.Periodic(12, [0]), "at least 1"),
    ],
)
def test_what_cannot_be_honoured_is_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_names():
    model = sts.Level() + sts.Seasonal(7) + sts.Seasonal(365.25, "trigonometric", 2)
    model += sts.Cycle(9, 0.5) + sts.Cycle(20, 0.5) + sts.ARMA(1, 1, name="noise")
    expected = ["level", "seasonal7", "seasonal365.25", "cycle", "cycle2"]
    assert model.parameter_names == [*expected, "noise", "noise.ar1", "noise.ma1"]


def test_models_are_immutable():
    with pytest.raises(AttributeError):
        sts.Level().variance = 1
    with pytest.raises(AttributeError):
        (sts.Level() + sts.Irregular()).components = ()
