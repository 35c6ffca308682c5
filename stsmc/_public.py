"""The names that ``import stsmc`` offers."""

from . import datasets
from ._types import FitWarning
from .analyses.aggregation import compare_aggregation
from .analyses.aggregation_theory import aggregation_variances
from .analyses.automatic import AutoFit, auto
from .analyses.automatic_batch import AutoBatch, auto_many
from .analyses.backtest import backtest
from .analyses.batch import Batch
from .analyses.compare import compare
from .analyses.derivation import choose_derived
from .analyses.distributed import DaskBatch
from .analyses.heteroscedasticity import (
    heteroscedasticity_scan,
    heteroscedasticity_test,
    plot_heteroscedasticity,
)
from .analyses.identifiability import identifiability
from .analyses.par import PAR
from .analyses.selection import select_periodic
from .analyses.stationary import StationaryForm
from .analyses.sutse import SUTSE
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
    "PAR",
    "SUTSE",
    "AutoBatch",
    "AutoFit",
    "Batch",
    "Cycle",
    "DaskBatch",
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
    "StationaryForm",
    "aggregation_variances",
    "auto",
    "auto_many",
    "backtest",
    "choose_derived",
    "compare",
    "compare_aggregation",
    "datasets",
    "estimate",
    "heteroscedasticity_scan",
    "heteroscedasticity_test",
    "identifiability",
    "load",
    "plot_heteroscedasticity",
    "select_periodic",
]
