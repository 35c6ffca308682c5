"""How often `compare_aggregation` is right, on parts simulated from a known joint model."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import stsmc as sts

from .harness import header, row

LOCAL = sts.Level() + sts.Irregular()
QUARTERLY = sts.Level() + sts.Slope() + sts.Seasonal(4) + sts.Irregular()
METHODS = ["indirect", "multivariate", "direct"]
CRITERIA = ["expected_mse", "aic", "adjusted_variance", "holdout_mse"]
FUTURE = 48  # steps on which a fitted method's true loss is measured


class Design(NamedTuple):
    """For each component, the parts' variances and the correlation of every pair."""

    part: sts.Model
    steps: int
    shocks: dict

    @property
    def joint(self):
        count = len(self.shocks["level"][0])
        return sts.SUTSE(self.part, columns=range(count))

    @property
    def params(self):
        params = {}
        for name, (variances, correlation) in self.shocks.items():
            for j, variance in enumerate(variances):
                params[f"{name}[{j}]"] = variance
                for i in range(j):
                    params[f"{name}[{i},{j}]"] = correlation * (variances[i] * variance) ** 0.5
        return params

    def samples(self, count, more=0):
        rng = np.random.default_rng(0)
        joint, params = self.joint, self.params
        return (joint.simulate(self.steps + more, params, rng) for _ in range(count))


def pair(steps, levels, level_correlation, noises, noise_correlation):
    shocks = {"level": (levels, level_correlation), "irregular": (noises, noise_correlation)}
    return Design(LOCAL, steps, shocks)


def proportional(steps):
    return pair(steps, [0.3, 0.6], 0.5, [1, 2], 0.5)


def balanced(steps):
    """Parts with a common trend, just so unlike that the indirect and direct methods are equal."""

    def design(level):
        return pair(steps, [level, 0.3], 0.7, [2, 2], 0)

    def lead(level):
        true = design(level)
        variance = sts.aggregation_variances(true.joint, true.params)["variance"]
        return variance["indirect"] - variance["direct"]

    return design(brentq(lead, 0.3, 30))


DESIGNS = {
    "Alike": proportional(120),
    "Unlike, independent": pair(120, [1, 0.01], 0, [0.1, 2], 0),
    "Unlike, correlated": pair(120, [1, 0.01], 0.5, [0.5, 2], 0.8),
    "One signal, seen well and badly": pair(120, [1, 1], 0.98, [0.1, 6], 0),
    "Four with a common trend": Design(
        LOCAL, 120, {"level": ([0.1] * 4, 0.9), "irregular": ([1] * 4, 0)}
    ),
    "Eight unlike, independent": Design(
        LOCAL, 120, {"level": ([1, 0.01] * 4, 0), "irregular": ([0.1, 2] * 4, 0)}
    ),
    "Unlike, seasonal": Design(
        QUARTERLY,
        80,
        {
            "level": ([1, 0.02], 0.5),
            "slope": ([0.01, 0.001], 0.5),
            "seasonal": ([0.01, 0.3], 0.5),
            "irregular": ([0.3, 1], 0.5),
        },
    ),
}


def true_losses(result, design, y):
    """Each method's expected squared one-step error after the sample, at its estimates.

    That is the true model's variance, plus the squared distance from the true model's prediction.
    """
    fits, future = result.fits, y[design.steps :]
    predictions = {
        "indirect": sum(fit.update(future[j]).fitted() for j, fit in fits["indirect"].items()),
        "multivariate": fits["multivariate"].update(future).fitted().sum(axis=1),
        "direct": fits["direct"].update(future.sum(axis=1)).fitted(),
    }
    true = design.joint.at(y, design.params)
    least, ideal = true.forecast_cov(1).to_numpy().sum(), true.fitted().sum(axis=1)
    return [least + np.mean((predictions[m] - ideal)[design.steps :] ** 2) for m in METHODS]


def trials(design, count):
    """The true losses in shape (samples, methods), and the method that each criterion picks."""
    losses, picks = [], []
    for y in design.samples(count, FUTURE):
        result = sts.compare_aggregation(y[: design.steps], design.part, holdout=design.steps // 5)
        losses.append(true_losses(result, design, y))
        picks.append(result.table.loc[METHODS, CRITERIA].to_numpy().argmin(axis=0))
    return np.array(losses), np.array(picks)


def with_error(values):
    """A mean in percent, with its standard error."""
    return f"{100 * np.mean(values):.1f} ± {100 * np.std(values) / len(values) ** 0.5:.1f}"


def criteria(count=100):
    print(f"Criteria: % right, and % more squared error than the best method, {count} samples\n")
    header("Parts", "Best", "Worst loses", *(f"`{name}`" for name in CRITERIA))
    regrets = []
    for name, design in DESIGNS.items():
        losses, picks = trials(design, count)
        means = losses.mean(axis=0)
        best = means.argmin()
        regret = (np.take_along_axis(losses, picks, axis=1) - losses[:, [best]]) / means[best]
        cells = [f"{np.mean(p == best):.0%}, {with_error(r)}" for p, r in zip(picks.T, regret.T)]
        row(name, METHODS[best], f"{100 * (means.max() / means[best] - 1):.1f}", *cells)
        regrets.append(regret)
    row("Mean loss", "", "", *map(with_error, np.vstack(regrets).T))


def verdicts(count=400):
    print('\nEqually good methods: % called "more than noise"\n')
    header("Parts", "Methods", "Steps", "Held out", "Samples", "%")
    two = ["indirect", "direct"]
    cases = [("Alike", proportional(steps), METHODS, 0, count // 2) for steps in (48, 240)]
    cases += [("Balanced", balanced(n), two, k, count) for n, k in ((48, 0), (240, 0), (240, 48))]
    for name, design, methods, holdout, samples in cases:
        options = {"methods": methods, "holdout": holdout}
        clear = [
            not sts.compare_aggregation(y, design.part, **options).within_noise
            for y in design.samples(samples)
        ]
        row(name, len(methods), design.steps, holdout, samples, with_error(clear))


def coverages(design, y, log, h, ways):
    """The chance that each interval holds the total, from draws of the true model's future."""
    params = pd.Series(design.params) * (0.1**2 if log else 1)
    y = np.exp(0.1 * y) if log else y
    draws = design.joint.at(y, params, log=log).simulate(h, 2000, seed=0)
    totals = sum(draws[name] for name in y).to_numpy()[[0, -1]]
    result = sts.compare_aggregation(y, design.part, log=log)
    for method in METHODS:
        for way in ways:
            ends = result.forecast(h, method=method, adjust=way).iloc[[0, -1]]
            lower, upper = (ends[[limit]].to_numpy() for limit in ("lower", "upper"))
            yield ((lower <= totals) & (totals <= upper)).mean(axis=1)


def intervals(count=40, h=12):
    print(f"\n95% intervals of the total: % covered 1 and {h} steps ahead, {count} samples\n")
    ways = False, True, "average"
    header("Parts", "Steps", "Method", *(f"`adjust={way!r}`" for way in ways))
    cases = [
        ("Four with a common trend", 120, False),
        ("Unlike, correlated", 120, True),
        ("Unlike, seasonal", 48, False),
    ]
    largest_error = 0
    for name, steps, log in cases:
        design = DESIGNS[name]._replace(steps=steps)
        found = [list(coverages(design, y, log, h, ways)) for y in design.samples(count)]
        found = 100 * np.reshape(found, (count, len(METHODS), len(ways), 2))
        largest_error = max(largest_error, found.std(axis=0).max() / count**0.5)
        for method, cells in zip(METHODS, found.mean(axis=0)):
            row(name + ", in logs" * log, steps, method, *(f"{a:.1f}, {b:.1f}" for a, b in cells))
    print(f"\nThe largest standard error is {largest_error:.1f}.")


def main():
    criteria()
    verdicts()
    intervals()
