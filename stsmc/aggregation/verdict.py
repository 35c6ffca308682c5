"""Which method is best, and whether its lead is more than noise."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import stdtr

from .._types import Array
from .criteria import CRITERIA

SIZE = 0.05  # of the tests

# Predictions this near, as a share of the errors, differ only by where two searches stopped.
_TIE = 1e-3


class Verdict(NamedTuple):
    """The fields of the same names in `Aggregation`."""

    best: str
    reason: str
    pvalue: float
    within_noise: bool


def is_tie(first: pd.Series, second: pd.Series) -> bool:
    """Return whether two methods' errors are the same."""
    return bool(((first - second) ** 2).sum() <= _TIE**2 * (first**2).sum())


def diebold_mariano(first: Array, second: Array) -> float:
    """Return the p-value of the test that two series of one-step errors have equal mean squares.

    One step ahead the test needs no autocovariances, and with Harvey, Leybourne and Newbold's
    (1997) correction for small samples it is the t-test of the differences of the squares.
    """
    differences = first**2 - second**2
    if len(differences) < 3:
        return np.nan
    if not differences.any():
        return 1.0
    with np.errstate(divide="ignore"):
        ratio = differences.mean() / differences.std(ddof=1) * np.sqrt(len(differences))
    return float(2 * stdtr(len(differences) - 1, -abs(ratio)))


def judge(scores: pd.Series, errors: pd.DataFrame, parameters: Mapping[str, int]) -> Verdict:
    """Choose by one criterion's `scores`, and test the choice on the methods' `errors`."""
    best, *others = scores.sort_values(kind="stable").index
    if not others:
        return Verdict(best, f"Only the {best} method was fitted.", np.nan, True)
    tied = [name for name in scores.index if is_tie(errors[best], errors[name])]
    if len(tied) > 1:
        best = min(reversed(tied), key=parameters.__getitem__)
        reason = (
            f"It is a tie: the {' and '.join(tied)} methods make the same predictions.\n"
            f"The {best} method is the simplest."
        )
        return Verdict(best, reason, 1.0, True)
    ours, theirs = errors[[best, others[0]]].dropna().to_numpy().T
    pvalue, smaller = diebold_mariano(ours, theirs), ours @ ours < theirs @ theirs
    if not pvalue < SIZE:
        test = f"Its difference from the {others[0]} method is within noise"
    elif smaller:
        test = f"Its difference from the {others[0]} method is more than noise"
    else:
        test = f"But the {others[0]} method made clearly smaller errors"
    reason = (
        f"The {best} method has the lowest {CRITERIA[str(scores.name)]}.\n"
        f"{test} (p = {pvalue:.2g})."
    )
    return Verdict(best, reason, pvalue, not (pvalue < SIZE and smaller))
