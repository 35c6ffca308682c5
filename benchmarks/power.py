"""The power of the single-season test: Tables 3.2 to 3.5 of Tripodis (2006), rerun.

The model is a local level with variance 1, a quarterly Harrison-Stevens seasonal and an
irregular. Each null is fitted from one start, and each alternative from its null.
"""

from concurrent.futures import ProcessPoolExecutor

import numpy as np

import stsmc as sts

from .harness import duration, header, row, timed

REPLICATIONS, CRITICAL = 10_000, 3.841459
SIZES = (40, 80, 120, 240, 480)
TABLE_3_2 = {
    0.1: (9.67, 23.3, 38.6, 69.9, 95.0),
    0.5: (5.14, 9.41, 13.3, 22.2, 39.0),
    1: (4.03, 5.03, 4.68, 4.49, 5.00),
    2: (6.54, 9.17, 12.7, 40.9, 68.8),
    5: (44.9, 74.4, 89.2, 99.5, 100),
    10: (79.5, 97.5, 99.8, 100, 100),
    100: (99.8, 100, 100, 100, 100),
}
TABLE_3_3 = {
    0.1: (29.1, 64.4, 83.9, 99.3, 100),
    0.5: (9.06, 14.7, 18.2, 29.6, 54.1),
    1: (6.2, 6.9, 5.8, 5.6, 5.05),
    2: (8.61, 14.1, 17.4, 28.7, 50.9),
    5: (18.3, 37.1, 51.5, 80.7, 97.9),
    10: (25.1, 51.4, 69.2, 93.8, 99.8),
    100: (35.9, 68.5, 84.7, 98.8, 100),
}
RATIOS = ((1, 0.1, 120), (1, 0.1, 240), (0.1, 1, 120), (0.1, 1, 240))  # q1, q2, N
TABLE_3_4 = {
    0.1: (1.77, 2.96, 38.7, 71.2),
    0.5: (22.9, 81.5, 86.9, 99.7),
    1: (63.6, 87.2, 96.1, 99.9),
    5: (81.4, 97.1, 98.7, 100),
}
TABLE_3_5 = {
    0.1: (53.4, 86.4, 2.63, 5.66),
    0.5: (89.4, 99.7, 4.71, 18.6),
    1: (99.9, 100, 10.5, 28.8),
    5: (99.9, 100, 31.9, 59.7),
}


def model(periodic=None):
    variances = {periodic: sts.Periodic(4, [1])}
    seasonal = sts.Seasonal(4, "harrison-stevens", variance=variances.get("seasonal"))
    return sts.Level() + seasonal + sts.Irregular(variances.get("irregular"))


def simulate(n, seasonal, irregular, rng):
    """Straight from the definition, with the variances of season 1 and of the rest."""
    d, season = np.repeat(seasonal, [1, 3]), np.arange(n) % 4
    shocks = rng.standard_normal((4, n, REPLICATIONS)).cumsum(axis=1) * np.sqrt(d)[:, None, None]
    effect = shocks[season, np.arange(n)] - (d / d.sum())[season, None] * shocks.sum(axis=0)
    level, noise = rng.standard_normal((2, n, REPLICATIONS))
    return (
        level.cumsum(axis=0) + effect + noise * np.sqrt(np.repeat(irregular, [1, 3]))[season, None]
    )


def rejection(case):
    kind, n, seasonal, irregular, seed = case
    y = simulate(n, seasonal, irregular, np.random.default_rng(seed))
    null = model().fit_many(y, 1, start={"level": 1, "seasonal": 0.3, "irregular": 1})
    alternative = model(kind).fit_many(
        y, 1, start=null.params.assign(**{f"{kind}[1]": null.params[kind]})
    )
    return 100 * np.mean(2 * (alternative.loglik - null.loglik) > CRITICAL)


def rerun(title, printed, columns, case):
    cases = [
        (*case(v, column), [i, j])
        for i, v in enumerate(printed)
        for j, column in enumerate(columns)
    ]
    with ProcessPoolExecutor(2) as pool:
        found = np.reshape(list(pool.map(rejection, cases)), (len(printed), -1))
    expected = np.array(list(printed.values()))
    # Both figures have sampling error, and the printed one is rounded.
    share = np.clip((found + expected) / 200, 1e-3, 1 - 1e-3)
    differs = np.abs(found - expected) > 0.05 + 300 * np.sqrt(
        2 * share * (1 - share) / REPLICATIONS
    )
    print()
    header(
        title, *(f"N = {c}" if np.isscalar(c) else "q = {}, {}; N = {}".format(*c) for c in columns)
    )
    for variance, *cells in zip(printed, found, expected, differs):
        row(
            variance,
            *(f"**{a:.1f}** ({b:g})" if odd else f"{a:.1f} ({b:g})" for a, b, odd in zip(*cells)),
        )


def main():
    print("Rejections in percent, with the printed figure; bold if over 3 standard errors apart.")
    seconds, _ = timed(
        lambda: (
            rerun("Table 3.2", TABLE_3_2, SIZES, lambda v, n: ("irregular", n, (0.1, 0.1), (v, 1))),
            rerun("Table 3.3", TABLE_3_3, SIZES, lambda v, n: ("seasonal", n, (v, 1), (1, 1))),
        )
    )
    print(f"\nThese two took {duration(seconds)}.")
    rerun(
        "Table 3.4",
        TABLE_3_4,
        RATIOS,
        lambda v, q: ("irregular", q[2], (q[0] * v,) * 2, (v, q[0] * v / q[1])),
    )
    rerun(
        "Table 3.5",
        TABLE_3_5,
        RATIOS,
        lambda v, q: ("seasonal", q[2], (v, q[1] * v / q[0]), (v / q[0],) * 2),
    )
