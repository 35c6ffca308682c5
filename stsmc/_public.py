"""The names that ``import stsmc`` offers."""

from . import datasets
from ._types import FitWarning
from .aggregation.comparison import compare_aggregation
from .aggregation.derived_series import choose_derived
from .aggregation.hierarchy.fit import fit_hierarchy
from .aggregation.hierarchy.hierarchy import Hierarchy
from .aggregation.identifiability import identifiability
from .aggregation.theory import aggregation_variances
from .automatic.many import auto_many
from .automatic.results.batch import AutoBatch
from .automatic.results.fit import AutoFit
from .automatic.single import auto
from .batch.batch import Batch
from .batch.distributed import DaskBatch
from .causal.analysis import impact
from .causal.result import Impact
from .components.arma import ARMA
from .components.cycle import Cycle
from .components.families import Binomial, Gamma, NegativeBinomial, Poisson, StudentT
from .components.holidays import Holidays
from .components.irregular import Irregular
from .components.regression import Intervention, Regression
from .components.seasonal import Seasonal
from .components.trading_days import TradingDays
from .components.trend import Level, Slope
from .components.variance import Periodic
from .estimation.user_models import estimate
from .evaluation.backtest import backtest
from .evaluation.compare import compare
from .kernels import FilterError
from .model import Model
from .multivariate.sutse import SUTSE
from .nongaussian.batch import LaplaceBatch
from .nongaussian.fit import LaplaceFit
from .periodic.heteroscedasticity import (
    heteroscedasticity_scan,
    heteroscedasticity_test,
    plot_heteroscedasticity,
)
from .periodic.par import PAR
from .periodic.selection import select_periodic
from .periodic.stationary import StationaryForm
from .results.fit import Fit
from .statespace.model import StateSpace
from .storage.files import load

__all__ = [
    "ARMA",
    "PAR",
    "SUTSE",
    "AutoBatch",
    "AutoFit",
    "Batch",
    "Binomial",
    "Cycle",
    "DaskBatch",
    "FilterError",
    "Fit",
    "FitWarning",
    "Gamma",
    "Hierarchy",
    "Holidays",
    "Impact",
    "Intervention",
    "Irregular",
    "LaplaceBatch",
    "LaplaceFit",
    "Level",
    "Model",
    "NegativeBinomial",
    "Periodic",
    "Poisson",
    "Regression",
    "Seasonal",
    "Slope",
    "StateSpace",
    "StationaryForm",
    "StudentT",
    "TradingDays",
    "aggregation_variances",
    "auto",
    "auto_many",
    "backtest",
    "choose_derived",
    "compare",
    "compare_aggregation",
    "datasets",
    "estimate",
    "fit_hierarchy",
    "heteroscedasticity_scan",
    "heteroscedasticity_test",
    "identifiability",
    "impact",
    "load",
    "plot_heteroscedasticity",
    "select_periodic",
]
