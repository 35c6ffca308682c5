"""A few classic series, as R's ``datasets`` package distributes them."""

from importlib.resources import files

import pandas as pd

from ..data.dates import parse_labels

__all__ = [
    "airline_passengers",
    "nile",
    "uk_gas",
    "uk_lung_deaths",
    "uk_road_casualties",
    "uk_van_drivers",
]


def _read(name: str) -> pd.DataFrame:
    with (files(__name__) / f"{name}.csv").open() as file:
        frame = pd.read_csv(file, index_col=0)
    return frame.set_axis(parse_labels(frame.index))


def uk_road_casualties() -> pd.DataFrame:
    """Car drivers and passengers killed or seriously injured in Great Britain, 1969-1984.

    The monthly columns are ``drivers``, ``front`` and ``rear`` (passengers), the real
    ``petrol_price``, and ``law``, which is 1 once front seat belts were compulsory.

    Source: Harvey and Durbin (1986), The effects of seat belt legislation on British road
    casualties, Journal of the Royal Statistical Society A 149, 187-227.
    """
    return _read("uk_road_casualties")


def uk_van_drivers() -> pd.DataFrame:
    """Van drivers ``killed`` each month in Great Britain, 1969-1984, and the seat-belt ``law``.

    Source: as for `uk_road_casualties`.
    """
    return _read("uk_van_drivers")


def nile() -> pd.Series:
    """The annual flow of the Nile at Aswan, 1871-1970, in 10^8 cubic metres.

    Source: Cobb (1978), The problem of the Nile, Biometrika 65, 243-251.
    """
    return _read("nile")["flow"]


def airline_passengers() -> pd.Series:
    """International airline passengers by month, 1949-1960, in thousands.

    Source: Box and Jenkins (1976), Time Series Analysis: Forecasting and Control, series G.
    """
    return _read("airline_passengers")["passengers"]


def uk_lung_deaths() -> pd.DataFrame:
    """Monthly UK deaths from bronchitis, emphysema and asthma, 1974-1979: ``male``, ``female``.

    Source: Diggle (1990), Time Series: A Biostatistical Introduction, table A.3.
    """
    return _read("uk_lung_deaths")


def uk_gas() -> pd.Series:
    """Quarterly UK gas consumption, 1960-1986, in millions of therms.

    Source: Durbin and Koopman (2001), Time Series Analysis by State Space Methods.
    """
    return _read("uk_gas")["gas"]
