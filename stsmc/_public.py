"""The names that ``import stsmc`` offers."""

from . import datasets
from ._types import FitWarning
from .analyses.backtest import backtest
from .analyses.batch import Batch
from .analyses.compare import compare
from .components.arma import ARMA
from .components.cycle import Cycle
from .components.irregular import Irregular
from .components.regression import Intervention, Regression
from .components.seasonal import Seasonal
from .components.trend import Level, Slope
from .components.variance import Periodic
from .estimation.custom import estimate
from .kernels import FilterError
from .model import Model
from .results.fit import Fit
from .results.storage import load
from .statespace.model import StateSpace

__all__ = [
    "ARMA",
    "Batch",
    "Cycle",
    "FilterError",
    "Fit",
    "FitWarning",
    "Intervention",
    "Irregular",
    "Level",
    "Model",
    "Periodic",
    "Regression",
    "Seasonal",
    "Slope",
    "StateSpace",
    "backtest",
    "compare",
    "datasets",
    "estimate",
    "load",
]
