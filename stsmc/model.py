"""Models: what users build from components, and the calls that they make on them.

Every component is a model, so the components' base class derives from `Model`. This module is
therefore the one that reaches against the layers, and it does so only inside functions.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Hashable, Mapping, Sequence
from functools import cache, cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from ._types import Array
from .data.calendar import Calendar
from .data.reading import read_series
from .storage.files import storable

if TYPE_CHECKING:
    from .components.base import Component
    from .components.structure import Structure
    from .data.sample import Sample
    from .results.fit import Fit
    from .results.kalman import Run


@cache
def _fitting() -> Any:
    from .fitting import single

    return single


class Estimable:
    """What models of one series and of several have in common."""

    def fit(
        self,
        y: Any,
        exog: Any = None,
        log: bool = False,
        method: str = "standard",
        *,
        start: Mapping[str, float] | Sequence[Mapping[str, float]] | None = None,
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
        fitting = _fitting()
        return fitting.fit(self, fitting.read_sample(self, y, exog, log), method, start)

    def at(
        self,
        y: Any,
        params: Mapping[str, float],
        exog: Any = None,
        log: bool = False,
        method: str = "standard",
    ) -> Fit:
        """Return the `Fit` at given parameters, a mapping by name. See `fit` for the rest."""
        fitting = _fitting()
        return fitting.at(self, fitting.read_sample(self, y, exog, log), params, method)

    def loglik(
        self, y: Any, params: Mapping[str, float], exog: Any = None, method: str = "standard"
    ) -> float:
        """Return the exact diffuse log-likelihood at given parameters.

        It is minus infinity if the data are impossible, and plus infinity if a model with no
        noise fits them exactly.
        """
        return _fitting().evaluate(self, y, params, exog, method)[1]

    def score(
        self, y: Any, params: Mapping[str, float], exog: Any = None, method: str = "standard"
    ) -> pd.Series:
        """Return the exact gradient of `loglik` in the parameters that are not fixed."""
        run = _fitting().evaluate(self, y, params, exog, method)[0]
        space = run.structure.space
        score = run.scores(run.values[None], space)[0]
        return pd.Series(score, [p.name for p in space.free], name="score")

    def simulate(
        self, n: Any, params: Mapping[str, float], seed: Any = None, exog: Any = None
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
        return _fitting().simulate(self, n, params, seed, exog)

    def _read(self, y: Any) -> tuple[Array, Calendar, list[Hashable]]:
        """Return the values, calendar and names of a user's data."""
        raise NotImplementedError

    def _structure(
        self, calendar: Calendar, names: Sequence[Hashable] = (), first: int = 0
    ) -> Structure:
        """Return the structure for data that start at step `first` of a calendar."""
        raise NotImplementedError

    def _starts(self, sample: Sample, method: str) -> Array | None:
        """Return starts that replace the default ones, in shape (1, starts, parameters)."""
        return None

    def _polish(self, run: Run) -> Array:
        """Return the estimates to report, given the run at the optimum."""
        return run.values

    @property
    def _fit_class(self) -> type[Fit]:
        from .results.fit import Fit

        return Fit

    @cached_property
    def _structures(self) -> dict[Any, Any]:
        return {}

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
        return [p.name for p in self._structure(Calendar()).space.free]

    def fit_many(
        self,
        data: Any,
        threads: int | None = None,
        *,
        exog: Any = None,
        log: bool = False,
        method: str = "standard",
        columns: tuple[Hashable, Hashable, Hashable] = ("unique_id", "ds", "y"),
        progress: bool | None = None,
        start: Any = None,
    ) -> Any:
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
        from .batch.fit_many import fit_many

        return fit_many(self, data, threads, exog, log, method, columns, progress, start)

    @cached_property
    def _named(self) -> dict[str, Component]:
        from .components.structure import name_components

        return name_components(self.components)

    @cached_property
    def _periods(self) -> list[int]:
        """The periods of the variances that depend on the season."""
        variances = [v for component in self.components for v in component.variances]
        return sorted({v.period for v in variances if hasattr(v, "distinct")})

    @property
    def _seasonal_period(self) -> int | None:
        """The shortest period of a seasonal, rounded."""
        seasonals: list[Any] = [c for c in self.components if c.role == "seasonal"]
        return min((round(seasonal.period) for seasonal in seasonals), default=None)

    def _read(self, y: Any) -> tuple[Array, Calendar, list[Hashable]]:
        return read_series(y)

    def _structure(
        self, calendar: Calendar, names: Sequence[Hashable] = (), first: int = 0
    ) -> Structure:
        seasons = tuple([(calendar.season(s) + first) % s for s in self._periods])
        if seasons not in self._structures:
            from .components.structure import Structure

            self._structures[seasons] = Structure([self._named], dict(zip(self._periods, seasons)))
        return self._structures[seasons]


@storable
@dataclasses.dataclass(frozen=True, repr=False)
class Sum(Model):
    """Several components added together."""

    parts: tuple[Component, ...]

    def __post_init__(self) -> None:
        self._named  # noqa: B018 - refuses a bad combination as soon as it is made

    @property
    def components(self) -> tuple[Component, ...]:
        """The components, in the order in which they were added."""
        return self.parts

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))
