"""Dates that are written as whole numbers, such as 20200131."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from .._types import Array
from .spelling import refuse_labels, within_years

YEARS = range(1700, 2200)  # whole numbers that are taken to be years


def are_years(numbers: pd.Index) -> bool:
    """Whether labels are whole numbers that look like years."""
    whole = numbers.dtype.kind in "iu" and len(numbers) > 0
    return whole and YEARS.start <= numbers.min() <= numbers.max() < YEARS.stop


def _stamps(layout: str) -> Callable[[Array], pd.Index]:
    return lambda codes: pd.to_datetime(codes.astype(str), format=layout, errors="coerce")


def _periods(base: int, count: int) -> Callable[[Array], pd.Index]:
    def read(codes: Array) -> pd.Index:
        year, within = np.divmod(codes, base)
        return within_years(year, within, count).where((within >= 1) & (within <= count))

    return read


# By the number of digits. Five to seven have other meanings, such as weeks or plain steps.
_CODES = {
    5: _periods(10, 4),
    6: _periods(100, 12),
    7: _stamps("%Y%j"),
    8: _stamps("%Y%m%d"),
    10: _stamps("%Y%m%d%H"),
    12: _stamps("%Y%m%d%H%M"),
    14: _stamps("%Y%m%d%H%M%S"),
}


def are_codes(numbers: pd.Index) -> bool:
    """Whether labels look like dates: a year, and then the digits of a time within it."""
    if numbers.dtype.kind not in "iu" or not len(numbers) or numbers[0] < 0:
        return False
    digits = len(str(numbers[0]))
    if digits not in _CODES or int(str(numbers[0])[:4]) not in YEARS:
        return False
    codes = np.unique(numbers[:: len(numbers) // 2000 + 1])
    year, rest = np.divmod(codes, 10 ** (digits - 4))
    possible = (rest >= 1) & (rest <= 53) if digits == 6 else _CODES[digits](codes).notna()
    share = np.mean(possible & (year >= YEARS.start) & (year < YEARS.stop))
    # Dates jump at the end of a month or year, so uneven numbers need not all be possible.
    return bool(share == 1 or (share > 0.8 and np.ptp(np.diff(np.unique(numbers))) > 0))


def read_codes(numbers: pd.Index, months: int = 0) -> pd.Index:
    """Return the dates for which `are_codes` holds, where a step is known to be some `months`."""
    codes, digits = numbers.to_numpy(), len(str(numbers[0]))
    dates = _CODES[digits](codes)
    settled = len(codes) > 12 and np.ptp(codes // 10 ** (digits - 4)) > 0
    if digits < 8 and (dates.hasnans or not (settled or (digits, months) in ((5, 3), (6, 1)))):
        raise ValueError(
            f"labels such as {codes[dates.isna().argmax()]} look like dates written as numbers, "
            "which have several readings; convert them with pandas.to_datetime and an explicit "
            "format or, if they only count steps, drop them with reset_index(drop=True)"
        )
    other_length = np.char.str_len(codes.astype(str)) != digits
    refuse_labels(dates.isna() | other_length, codes.tolist(), "is not a possible date")
    return dates.rename(numbers.name)
