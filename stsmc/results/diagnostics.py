"""Tests of the standardised one-step errors."""

import numpy as np
import pandas as pd
from scipy import special

from .._types import LONGEST_HORIZON, Array, whole_number
from .forecasting import quantile_of
from .report import Report, Reported


def autocorrelations(values: Array, lags: int) -> tuple[Array, Array]:
    """Return r(0), ..., r(lags) along the last axis, and their variances for white noise.

    A gap drops the pairs that it is in. Each lag is then scaled up to the n - k pairs that n
    unbroken values would have, and is NaN if it has no pair.
    """
    present, steps = ~np.isnan(values), values.shape[-1]
    count = np.maximum(present.sum(axis=-1, keepdims=True), 1)
    centred = np.nan_to_num(values - np.nansum(values, axis=-1, keepdims=True) / count)

    def lagged_sums(x: Array) -> Array:
        sums = [(x[..., k:] * x[..., : max(steps - k, 0)]).sum(-1) for k in range(lags + 1)]
        return np.stack(sums, axis=-1)

    products, pairs = lagged_sums(centred), lagged_sums(present)
    n = pairs[..., :1]
    scale = (n - np.arange(lags + 1)) / np.where(pairs > 0, pairs, np.nan)
    with np.errstate(invalid="ignore"):
        return scale * products / products[..., :1], scale / n


def statistics(residuals: Array, lags: int, parameters: int) -> dict[str, Array]:
    """Return the tests of each row of residuals, which must have more than `lags` of them."""
    present = ~np.isnan(residuals)
    n, rank, values = present.sum(axis=1), present.cumsum(axis=1), np.nan_to_num(residuals)
    with np.errstate(divide="ignore", invalid="ignore"):
        acf, variance = autocorrelations(residuals, lags)
        terms = (acf**2 / variance / (n[:, None] - np.arange(lags + 1)))[:, 1:]
        q = np.where(np.isfinite(terms).any(axis=1), (n + 2) * np.nansum(terms, axis=1), np.nan)
        third = np.round(n / 3)
        late, early = rank > (n - third)[:, None], rank <= third[:, None]
        h = (values**2 * late).sum(axis=1) / (values**2 * early).sum(axis=1)
        centred = (values - (values.sum(axis=1) / n)[:, None]) * present
        m2, m3, m4 = ((centred**k).sum(axis=1) / n for k in (2, 3, 4))
        skewness, kurtosis = m3 / m2**1.5, m4 / m2**2
        h_pvalue = 2 * special.fdtrc(third, third, np.maximum(h, 1 / h))
    normality = n * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24)
    return {
        "n": n,
        "acf": acf,
        "q": q,
        "q_pvalue": special.chdtrc(_freedom(variance, parameters), q),
        "h": h,
        "h_pvalue": h_pvalue,
        "skewness": skewness,
        "kurtosis": kurtosis,
        "normality": normality,
        "normality_pvalue": special.chdtrc(2, normality),
    }


def _freedom(variance: Array, parameters: int) -> Array:
    """Return the degrees of freedom of Q, given the variances of the autocorrelations.

    Across gaps the estimates draw on longer lags too, and so take less from these.
    """
    shares = np.minimum(variance[..., :1] / variance[..., 1:], 1)
    lags = np.isfinite(shares).sum(axis=-1)
    freedom = lags - max(parameters - 1, 0) * np.nansum(shares, axis=-1) / np.maximum(lags, 1)
    return np.where(freedom > 0, freedom, np.nan)


class Diagnostics(Reported):
    """Tests of independence, constant variance and normality, on the n residuals that exist.

    A fit that matches its data exactly has none, and every statistic is then NaN.

    Attributes
    ----------
    n : int
    acf : Series
        The autocorrelations by lag, from 0; NaN at a lag that no two residuals are apart.
    q : float
        Ljung and Box's statistic, on ``lags - parameters + 1`` degrees of freedom. With
        gaps, a lag with no pair does not count, and parameters count by the share of pairs left.
    h : float
        The sum of squares of the last third of the residuals over that of the first third.
    skewness, kurtosis : float
        0 and 3 for a normal distribution.
    normality : float
        Bowman and Shenton's N.
    q_critical, acf_critical, h_critical, normality_critical : float
        That of H is two-sided, and applies to the larger of H and 1/H. With gaps, `table` has
        wider ones for the autocorrelations.
    q_pvalue, h_pvalue, normality_pvalue : float
    table : DataFrame
        Each statistic with its critical value, p-value and verdict.
    """

    def __init__(
        self, residuals: Array, lags: int, parameters: int, period: int = 1, alpha: float = 0.05
    ) -> None:
        self.n = int(np.count_nonzero(~np.isnan(residuals)))
        n = self.n or np.nan
        if whole_number(lags, "lags", most=LONGEST_HORIZON) >= n or n < 3:
            raise ValueError(f"there are {n} residuals, too few for {lags} lags")
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1, not {alpha!r}")
        found = {
            name: row[0] for name, row in statistics(residuals[None], lags, parameters).items()
        }
        acf, third, z = found["acf"], round(self.n / 3), quantile_of(1 - alpha)
        self.acf = pd.Series(acf, name="acf").rename_axis("lag")
        self.q, self.q_pvalue = float(found["q"]), float(found["q_pvalue"])
        self.h, self.h_pvalue = float(found["h"]), float(found["h_pvalue"])
        self.skewness, self.kurtosis = float(found["skewness"]), float(found["kurtosis"])
        self.normality = float(found["normality"])
        self.normality_pvalue = float(found["normality_pvalue"])
        self.acf_critical = z / n**0.5
        acf_variance = autocorrelations(residuals, lags)[1]
        self.q_critical = float(special.chdtri(_freedom(acf_variance, parameters), alpha))
        self.h_critical = float(special.fdtri(third, third, 1 - alpha / 2))
        self.normality_critical = float(special.chdtri(2, alpha))

        def normal(value: float, variance: float) -> tuple[float, float, float]:
            return value, z * variance**0.5, 2 * special.ndtr(-abs(value) / variance**0.5)

        rows = {f"Q({lags})": (self.q, self.q_critical, self.q_pvalue)}
        rows |= {f"r({k})": normal(acf[k], acf_variance[k]) for k in (1, period) if k <= lags}
        assumptions = ["independence"] * len(rows) + ["constant variance"] + ["normality"] * 3
        larger = max(self.h, 1 / self.h) if self.h else np.inf
        rows[f"{'1/' * (self.h < 1)}H({third})"] = larger, self.h_critical, self.h_pvalue
        rows["skewness"] = normal(self.skewness, 6 / n)
        rows["kurtosis - 3"] = normal(self.kurtosis - 3, 24 / n)
        rows["N"] = self.normality, self.normality_critical, self.normality_pvalue
        table = pd.DataFrame(rows.values(), list(rows), ["value", "critical", "p-value"])
        table.insert(0, "assumption", assumptions)
        pvalues = table["p-value"]
        table["verdict"] = np.select([pvalues >= alpha, pvalues < alpha], ["ok", "fails"], "")
        self.table, self._alpha = table, alpha

    def summary(self) -> Report:
        """Return the table, with a title."""
        title = f"Diagnostics of {self.n} residuals, at the {100 * self._alpha:g}% level"
        return Report(title, self.table.round(3))
