"""Models: what users build from components, and the calls that they make on them.

Every component is a model, so the components' base class derives from `Model`. This module is
therefore the one that reaches against the layers, and it does so only inside functions.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any, overload

import pandas as pd

from .data.types import ManySeries, Params, Seed, Starts, TableLike
from .storage.files import storable

if TYPE_CHECKING:
    from .batch.batch import Batch
    from .batch.distributed import DaskBatch
    from .batch.partitions import DaskFrame
    from .components.assembly import Assembler
    from .components.base import Component
    from .fitting.fitter import Fitter
    from .results.fit import Fit


def assembler_of(model: Estimable) -> Assembler:
    """Return what builds a model's structures."""
    return model._assembler


def fitter_of(model: Estimable) -> Fitter:
    """Return what fits a model."""
    return model._fitter


class Estimable:
    """What models of one series and of several have in common."""

    def fit(
        self,
        y: TableLike,
        exog: TableLike | None = None,
        log: bool = False,
        method: str = "standard",
        *,
        start: Starts | None = None,
    ) -> Fit:
        """Estimate the parameters by exact maximum likelihood, from several starts.

        Parameters
        ----------
        y : array_like or Series
            NaN is a gap, and so is a date that is left out.
        exog : DataFrame or array_like, optional
            The columns that the components read, matched by name and date.
        log : bool
            Model the logs of `y`, and forecast on its own scale.
        method : {"standard", "sqrt"}
            The square-root filter is slower, and keeps more digits on ill-conditioned models.
        start : mapping or sequence of mapping, optional
            Parameters to search from, in place of the default starts.

        Returns
        -------
        Fit

        Warns
        -----
        FitWarning
            If the search did not converge, the model fits exactly, or the data leave part of
            it unknown.
        """
        return self._fitter.fit(self._fitter.read(y, exog, log), method, start)

    def at(
        self,
        y: TableLike,
        params: Params,
        exog: TableLike | None = None,
        log: bool = False,
        method: str = "standard",
    ) -> Fit:
        """Return the `Fit` at given parameters, with nothing estimated.

        Parameters
        ----------
        y : array_like or Series
        params : mapping
            A value for each parameter that is not fixed, by name, such as a fit's ``params``.
        exog, log, method
            As for `fit`.
        """
        return self._fitter.at(self._fitter.read(y, exog, log), params, method)

    def loglik(
        self, y: TableLike, params: Params, exog: TableLike | None = None, method: str = "standard"
    ) -> float:
        """Return the exact diffuse log-likelihood at given parameters.

        It is minus infinity if the data are impossible, and plus infinity if a model with no
        noise fits them exactly.

        Parameters
        ----------
        y, params, exog, method
            As for `at`.
        """
        return self._fitter.loglik(y, params, exog, method)

    def score(
        self, y: TableLike, params: Params, exog: TableLike | None = None, method: str = "standard"
    ) -> pd.Series:
        """Return the exact gradient of `loglik` in the parameters that are not fixed.

        Parameters
        ----------
        y, params, exog, method
            As for `at`.
        """
        return self._fitter.score(y, params, exog, method)

    def simulate(
        self, n: int | pd.Index, params: Params, seed: Seed = None, exog: TableLike | None = None
    ) -> Any:
        """Draw a series of `n` steps. Diffuse states, coefficients included, start at zero.

        Parameters
        ----------
        n : int or Index
            Or the dates to draw for. Otherwise the dates are those of `exog`, if it has any.
        params : mapping
        seed : int or numpy.random.Generator, optional
        exog : DataFrame or array_like, optional

        Returns
        -------
        Series
            A frame for a model of several series.
        """
        return self._fitter.simulate(n, params, seed, exog)

    @cached_property
    def _assembler(self) -> Assembler:
        raise NotImplementedError

    @cached_property
    def _fitter(self) -> Fitter:
        from .fitting.fitter import Fitter

        return Fitter(self)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if not key.startswith("_")}

    def __repr__(self) -> str:
        shown = []
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        for field in sorted(fields, key=lambda field: bool(field.kw_only)):
            value = getattr(self, field.name)
            if field.default is dataclasses.MISSING:
                shown.append(repr(value))
            elif value != field.default:
                shown.append(f"{field.name}={value!r}")
        return f"{type(self).__name__}({', '.join(shown)})"


class Model(Estimable):
    """A sum of components, made with ``+``. It is immutable, and holds no data.

    Attributes
    ----------
    components : tuple of Component
    """

    if TYPE_CHECKING:

        @property
        def components(self) -> tuple[Component, ...]: ...  # noqa: D102

    def __add__(self, other: Model) -> Model:
        if not isinstance(other, Model):
            return NotImplemented
        return Sum(self.components + other.components)

    @property
    def parameter_names(self) -> list[str]:
        """The names of the parameters that `fit` estimates."""
        return [p.name for p in self._assembler.structure().space.free]

    @overload
    def fit_many(
        self,
        data: DaskFrame,
        threads: int | None = None,
        *,
        exog: ManySeries | None = None,
        log: bool = False,
        method: str = "standard",
        columns: tuple[Hashable, Hashable, Hashable] = ("unique_id", "ds", "y"),
        progress: bool | None = None,
        start: Starts | pd.DataFrame | None = None,
    ) -> DaskBatch: ...
    @overload
    def fit_many(
        self,
        data: ManySeries,
        threads: int | None = None,
        *,
        exog: ManySeries | None = None,
        log: bool = False,
        method: str = "standard",
        columns: tuple[Hashable, Hashable, Hashable] = ("unique_id", "ds", "y"),
        progress: bool | None = None,
        start: Starts | pd.DataFrame | None = None,
    ) -> Batch: ...
    def fit_many(
        self,
        data: ManySeries | DaskFrame,
        threads: int | None = None,
        *,
        exog: ManySeries | None = None,
        log: bool = False,
        method: str = "standard",
        columns: tuple[Hashable, Hashable, Hashable] = ("unique_id", "ds", "y"),
        progress: bool | None = None,
        start: Starts | pd.DataFrame | None = None,
    ) -> Batch | DaskBatch:
        """Fit the model to each of many series. One that fails gets a status, not an error.

        Parameters
        ----------
        data : list, dict, 2-D array or frame
            A list or dict of series; an array or a wide frame with time down the rows; or a
            long pandas, polars or Dask frame with `columns`, which also holds any regressors.
        threads : int, optional
            By default, the cores that the process may use, or on Dask one a task.
        exog : frame, array_like, or list or dict of them, optional
            Regressors shared by all series, or one entry for each series.
        log, method
            As for `fit`.
        columns : tuple
            The names of a long frame's identifier, date and value.
        progress : bool, optional
            Show a progress bar. By default, only on long work in a terminal or a notebook.
        start : mapping, sequence of mapping or DataFrame, optional
            As for `fit`, or a row for each series, such as an earlier batch's ``params``.
            A series whose row is absent, NaN or without a likelihood gets the default starts.

        Returns
        -------
        Batch
            A `DaskBatch` for a Dask frame.
        """
        from .batch.batch import Batch
        from .batch.fit_many import fit_many
        from .components.density import density_in
        from .nongaussian.batch import LaplaceBatch

        kind = LaplaceBatch if density_in(self.components) else Batch
        return fit_many(kind, self, data, threads, exog, log, method, columns, progress, start)

    @cached_property
    def _assembler(self) -> Assembler:
        from .components.assembly import shared_assembler

        return shared_assembler(self.components)

    @cached_property
    def _fitter(self) -> Fitter:
        from .components.density import density_in
        from .fitting.fitter import Fitter
        from .nongaussian.fitter import LaplaceFitter

        return LaplaceFitter(self) if density_in(self.components) else Fitter(self)


@storable
@dataclasses.dataclass(frozen=True, repr=False)
class Sum(Model):
    """Several components added together."""

    parts: tuple[Component, ...]

    def __post_init__(self) -> None:
        from .components.assembly import name_components

        name_components(self.parts)  # refuses a bad combination as soon as it is made

    @property
    def components(self) -> tuple[Component, ...]:
        """The components, in the order in which they were added."""
        return self.parts

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))
