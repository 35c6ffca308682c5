"""Long series with long periods. Each case runs in a process of its own."""

import stsmc as sts

from .harness import BSM_PARAMS, bsm
from .scale import measured, report


def fit(name, model, n, variances):
    y = model.simulate(n, dict(zip(model.parameter_names, variances)), seed=0)
    seconds, result, memory = measured(lambda: model.fit(y))
    assert result.converged
    return [(name, seconds, memory)]


def components():
    model = bsm(168)
    result = model.at(model.simulate(35_000, BSM_PARAMS, seed=0), BSM_PARAMS)
    seconds, _, memory = measured(result.components_se)
    return [("Its components with standard errors", seconds, memory)]


def main():
    trend, annual = sts.Level() + sts.Slope(), sts.Seasonal(365.25, "trigonometric", 10)
    daily = trend + sts.Seasonal(7) + annual + sts.Irregular()
    fits = [
        (
            "Ten years of days, weekly and 10 annual harmonics",
            daily,
            3653,
            [1e-2, 1e-7, 1e-3, 1e-5, 1],
        ),
        ("Ten years of days, period 365 in full", bsm(365), 3653, [1e-2, 1e-7, 1e-2, 1]),
        ("Four years of hours, period 168", bsm(168), 35_000, [1e-3, 1e-6, 1e-5, 3e-3]),
    ]
    report([*((fit, *case) for case in fits), (components,)])
