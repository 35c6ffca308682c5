"""The size of each test and the coverage of each interval, on series simulated from the model."""

import numpy as np

import stsmc as sts

from .harness import bsm, header, row

LOCAL_LEVEL = sts.Level() + sts.Irregular(), {"level": 0.3, "irregular": 1}
MOVING = {"level": 0.5, "slope": 0.01, "seasonal": 0.1, "irregular": 1}
CALM = {"level": 0.1, "slope": 0.001, "seasonal": 0.01, "irregular": 1}
QUARTERLY = (
    sts.Level() + sts.Seasonal(4, "harrison-stevens") + sts.Irregular(),
    {"level": 0.3, "seasonal": 0.1, "irregular": 1},
)


def simulated(model, params, steps, count, missing=0.0):
    """A row for each series, with a share of its values missing at random."""
    rng = np.random.default_rng(steps)
    series = np.array([model.simulate(steps, params, rng) for _ in range(count)])
    return np.where(rng.random(series.shape) < missing, np.nan, series)


def percent(hits):
    return f"{100 * np.mean(hits):.1f}"


def diagnostics(count=2000):
    print(f"Diagnostics: % rejected at the 5% level, {count} series a row\n")
    header("Model", "Steps", "Missing", "Q(15)", "H", "N")
    for name, (model, params) in {"Local level": LOCAL_LEVEL, "BSM": (bsm(12), MOVING)}.items():
        for steps, missing in ((72, 0), (240, 0), (240, 0.2), (240, 0.5)):
            tests = model.fit_many(simulated(model, params, steps, count, missing).T).diagnostics()
            pvalues = tests[["q_pvalue", "h_pvalue", "normality_pvalue"]].dropna()
            row(name, steps, f"{missing:.0%}", *(percent(pvalues[p] < 0.05) for p in pvalues))


def periodic(count=400):
    print(f"\nConstant quarterly variances: % found periodic, {count} series a row\n")
    header("Steps", "Missing", "Test, irregular", "Test, seasonal", "Scan", "`select_periodic`")
    for steps, missing in ((60, 0), (160, 0), (160, 0.2)):
        found = []
        for y in simulated(*QUARTERLY, steps, count, missing):
            scan = sts.heteroscedasticity_scan(QUARTERLY[0], y)
            single = [scan.tests[name, 1].pvalue < 0.05 for name in ("irregular", "seasonal")]
            found.append([*single, scan.best is not None, selects_periodic(y, "test")])
        row(steps, f"{missing:.0%}", *map(percent, np.transpose(found)))
    series = simulated(*QUARTERLY, 60, count // 2)
    options = {"bootstrap": 39, "seed": 0}
    pvalues = [sts.heteroscedasticity_test(QUARTERLY[0], y, 1, **options).pvalue for y in series]
    print(f"\nBootstrap test, {len(series)} series of 60: {percent(np.array(pvalues) <= 0.05)}%")
    found = [selects_periodic(y, "aic") for y in series[: count // 8]]
    print(f'criterion="aic", {len(found)} series of 60: {percent(found)}%')


def selects_periodic(y, criterion):
    best = sts.select_periodic(y, 4, criterion=criterion).table.iloc[0]
    return bool(best["irregular"] or best["seasonal"])


def intervals(count=400, h=12):
    print(f"\n95% intervals of the BSM, {h} months ahead: % covered, {count} series a row\n")
    ways = False, True, "average"
    columns = [f"{what}, `{adjust!r}`" for what in ("Month", "Total") for adjust in ways]
    header("Variances", "Months", "Missing", *columns)
    cases = ("moving", 48, 0), ("calm", 48, 0), ("moving", 72, 0.2), ("moving", 240, 0)
    for name, steps, missing in cases:
        params, rng, covered = {"moving": MOVING, "calm": CALM}[name], np.random.default_rng(0), []
        for y in simulated(bsm(12), params, steps + h, count):
            fit = bsm(12).fit(np.where(rng.random(steps) < missing, np.nan, y[:steps]))
            pairs = (fit.forecast, y[-1]), (fit.forecast_total, y[steps:].sum())
            ends = [(call(h, adjust=way).iloc[-1], truth) for call, truth in pairs for way in ways]
            covered.append([end["lower"] <= truth <= end["upper"] for end, truth in ends])
        row(name, steps, f"{missing:.0%}", *map(percent, np.transpose(covered)))


def main():
    diagnostics()
    periodic()
    intervals()
