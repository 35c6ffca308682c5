"""Stationary autoregressive moving-average noise."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import comb, inf
from typing import Any

import numpy as np

from .._types import Array, whole_number
from ..kernels import Term
from ..storage.files import storable
from .base import Block, Chart, Component, Orders, Setting
from .parameters import Parameter, Spec, read_spec
from .variance import (
    Variance,
    read_variance,
    schedule,
    stationary_cov,
    variance_parameters,
    variance_terms,
)

_MOST_LAGS = 30


@storable
@dataclass(frozen=True, repr=False)
class ARMA(Component):
    """Stationary noise that depends on its own past.

    ``x[t] = ar1 x[t-1] + ... + shock[t] + ma1 shock[t-1] + ...``, stationary around zero.

    Parameters
    ----------
    p, q : int
        The orders, up to 30. Estimates are stationary, and invertible unless `ma` or `variance`
        is given.
    variance : float, pair of float or Periodic, optional
        Of the shock. None estimates it.
    ar, ma : sequence, optional
        For each coefficient: None to estimate it, a number, or a pair of bounds.
    name : str, default "arma"
    """

    p: int
    q: int = 0
    variance: Variance = None
    ar: Sequence[Spec] | None = None
    ma: Sequence[Spec] | None = None
    role = "arma"

    def __post_init__(self) -> None:
        p, q = whole_number(self.p, "p", 0), whole_number(self.q, "q", 0)
        if not 0 < max(p, q) <= _MOST_LAGS:
            raise ValueError(f"the larger of p and q must be from 1 to {_MOST_LAGS}")
        ar, ma = _read_coefficients(self.ar, p, "ar"), _read_coefficients(self.ma, q, "ma")
        vars(self).update(p=p, q=q, ar=ar, ma=ma, variance=read_variance(self.variance))
        if self.variance == 0:
            raise ValueError("an ARMA term with variance 0 would always be zero")
        if ar and all(isinstance(c, float) for c in ar) and _radius(np.array(ar)) >= 1:
            raise ValueError(f"ar={list(ar)} is not stationary")

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the variance and the coefficients."""
        result = variance_parameters(self.variance, name)
        for kind, order, specs in (("ar", self.p, self.ar), ("ma", self.q, self.ma)):
            for lag in range(1, order + 1):
                # No polynomial with its roots outside the unit circle has a larger coefficient.
                most = comb(order, lag) * (0.9999 if kind == "ar" else 1)
                reach = 0.9 if lag == 1 else 0.8 / order
                coefficient = Parameter(
                    f"{name}.{kind}{lag}", -most, most, power=0, starts=(-reach, reach)
                )
                result.append(coefficient.given(specs[lag - 1] if specs else None))
        return result

    def orders(self) -> Orders:
        """Return p and q."""
        return Orders(p=self.p, q=self.q)

    def block(self, setting: Setting) -> Block:
        """Return Harvey's form: ar down the first column of T, and shocks along (1, ma)."""
        p, q, size = self.p, self.q, max(self.p, self.q + 1)
        classes = schedule(self.variance, setting)
        count = classes.max() + 1
        noisy, lower = np.tril_indices(q + 1), np.tril_indices(size)
        terms = [Term("Z", 1.0, [0], [0]), Term("T", 1.0, np.arange(size - 1), np.arange(1, size))]
        terms += [Term("T", 1.0, [lag], [0], lag) for lag in range(p)]
        for e, (i, j) in enumerate(zip(*noisy)):
            terms += variance_terms(self.variance, setting, Term("Q", 1.0, [i], [j], p + e * count))
        first = p + len(noisy[0]) * count
        terms += [Term("P1", 1.0, [i], [j], first + e) for e, (i, j) in enumerate(zip(*lower))]

        def weights(values: Array) -> Array:
            variances, ar, ma = np.split(values, [count, count + p], axis=-1)
            loading = np.zeros((*values.shape[:-1], size), dtype=values.dtype)
            loading[..., 0], loading[..., 1 : q + 1] = 1, ma
            noise = loading[..., :, None] * loading[..., None, :]
            initial = stationary_cov(_companion(ar, size), noise, variances, classes)
            shocks = noise[..., noisy[0], noisy[1], None] * variances[..., None, :]
            parts = [ar, shocks.reshape(*values.shape[:-1], -1), initial[..., lower[0], lower[1]]]
            return np.concatenate(parts, axis=-1)

        coefficients = [parameter.value for parameter in self.parameters("")[count:]]
        if None not in coefficients and count == 1:
            # Only the variance is left, and every term is a multiple of it or a constant.
            unit = weights(np.array([1.0, *coefficients]))
            terms = [
                t
                if t.weight is None
                else t._replace(
                    value=t.value * unit[t.weight], weight=None if t.matrix == "T" else 0
                )
                for t in terms
            ]
            return Block(size, terms)
        # The search may cross the unit circle, where optima often lie, and be reflected back.
        unbound = self.variance is None and all(c is None for c in self.ma or ())
        chart = Chart(self.parameters(""), self._invertible, lambda values: values, weights)
        return Block(size, terms, weights, chart=chart if unbound and q > 1 else None)

    def _invertible(self, x: Array) -> Array:
        """Return the parameters with the same autocovariances and no root inside the circle."""
        rows = x.reshape(-1, x.shape[-1]).copy()
        roots = np.linalg.eigvals(_companion(-rows[:, -self.q :].real, self.q)).astype(complex)
        for i in np.flatnonzero((np.abs(roots) > 1 + 1e-9).any(axis=1)):
            factor = np.maximum(np.abs(roots[i]), 1) ** 2
            rows[i, 0] *= factor.prod()
            rows[i, -self.q :] = np.poly(roots[i] / factor).real[1:]
        return rows.reshape(x.shape)


def _read_coefficients(specs: Any, order: int, kind: str) -> tuple[Spec, ...] | None:
    if specs is None:
        return None
    if not isinstance(specs, Sequence | np.ndarray) or len(specs) != order:
        raise ValueError(f"{kind} must list {order} coefficients, not {specs!r}")
    return tuple(read_spec(spec, f"{kind}{lag + 1}", -inf, inf) for lag, spec in enumerate(specs))


def _companion(ar: Array, size: int) -> Array:
    T = np.zeros((*ar.shape[:-1], size, size), dtype=ar.dtype) + np.eye(size, k=1)
    T[..., : ar.shape[-1], 0] = ar
    return T


def _radius(ar: Array) -> Array:
    return np.abs(np.linalg.eigvals(_companion(ar, ar.shape[-1]))).max(axis=-1)
