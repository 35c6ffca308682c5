"""Seemingly unrelated time series equations."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from ..fitting.fitter import Fitter
from ..model import Estimable
from ..storage.files import storable
from .assembly import Covariance, JointAssembler, SeriesModels
from .fitter import JointFitter


@storable
@dataclass(frozen=True, repr=False)
class SUTSE(Estimable):
    """A structural model for each of several series, with shocks that are correlated across them.

    Series that have the same component, with its variance left free, share a covariance matrix
    for it, and any period, damping or ARMA coefficients. Its entries are named like
    ``level[front]`` and ``level[front,rear]``. Other components stay apart, as do regressions.

    A `Periodic` variance has a matrix for each of its parameters, with entries such as
    ``irregular[8][front,rear]``. A periodic Harrison-Stevens seasonal has ``seasonal.within``
    for the shocks that move an amount between two ordinary seasons, and ``seasonal.across[8]``
    for those between an ordinary season and a distinct one.

    Parameters
    ----------
    models : Model or mapping
        One model for every column, or a model for each.
    covariance : "full", "diagonal", int or mapping, optional
        The form of every matrix, or by component. A number is a rank, so 1 gives a common
        factor. The default is "full", for up to 20 series.
    columns : sequence, optional
        The series' names, which `simulate` needs if one model serves them all.
    """

    models: SeriesModels
    covariance: Covariance = None
    columns: Sequence[Hashable] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.models, Mapping):
            if self.columns is not None and list(self.columns) != list(self.models):
                raise ValueError("columns must be the keys of models")
            vars(self).update(models=dict(self.models), columns=tuple(self.models))
        elif self.columns is not None:
            vars(self).update(columns=tuple(self.columns))
        if isinstance(self.covariance, Mapping):
            vars(self).update(covariance=dict(self.covariance))
        assembler = self._assembler  # refuses bad arguments as soon as the model is made
        if self.columns is not None:
            assembler.structure()

    def __hash__(self) -> int:
        models = self.models.values() if isinstance(self.models, Mapping) else [self.models]
        return hash((tuple(models), self.columns))

    @cached_property
    def _assembler(self) -> JointAssembler:
        return JointAssembler(self.models, self.covariance, self.columns)

    @cached_property
    def _fitter(self) -> Fitter:
        return JointFitter(self)
