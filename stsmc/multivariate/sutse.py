"""Seemingly unrelated time series equations."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._types import Array, whole_number
from ..data.calendar import PLAIN, Calendar
from ..data.dates import refuse_duplicates
from ..data.reading import read_table
from ..data.sample import Sample
from ..estimation.estimate import estimate
from ..estimation.starts import spread_points
from ..fitting.single import least_observations
from ..model import Estimable, Model
from ..results.fit import Fit
from ..results.forecasting import joint_cov, lognormal_moments
from ..results.kalman import Run
from ..results.report import Report
from ..storage.files import storable
from .linked import LinkedStructure, factor

# A variance, or an eigenvalue, under this share of its own standard error is zero.
_NEGLIGIBLE = 1e-6


@storable
@dataclass(frozen=True, repr=False)
class SUTSE(Estimable):
    """A structural model for each of several series, with shocks that are correlated across them.

    Series that have the same component, with its variance left free, share a covariance matrix
    for it, and any period, damping or ARMA coefficients. Its entries are named like
    ``level[front]`` and ``level[front,rear]``. Other components stay apart, as do regressions.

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

    models: Any
    covariance: Any = None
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
        if not self._distinct or not all(isinstance(model, Model) for model in self._distinct):
            raise TypeError("SUTSE takes a model, or a mapping from columns to models")
        self._forms()
        if self.columns is not None:
            self._structure(PLAIN)

    def __hash__(self) -> int:
        return hash((tuple(self._distinct), self.columns))

    @property
    def _distinct(self) -> list[Model]:
        return list(self.models.values()) if isinstance(self.models, dict) else [self.models]

    def _model_of(self, name: Hashable) -> Model:
        return self.models[name] if isinstance(self.models, dict) else self.models

    def _forms(self) -> dict[str, Any]:
        names = list(dict.fromkeys(name for model in self._distinct for name in model._named))
        given = self.covariance
        if not isinstance(given, dict):
            # One form for all applies to the components that can take it.
            free = {name for model in self._distinct for name in model.parameter_names}
            given = dict.fromkeys(names if given == "diagonal" else free & set(names), given)
        for name, form in given.items():
            if name not in names:
                raise ValueError(f"covariance names {name!r}, which is not among {names}")
            if form not in (None, "full", "diagonal"):
                whole_number(form, 'a covariance that is not "full" or "diagonal"')
        return {name: given.get(name) for name in names}

    @property
    def _seasonal_period(self) -> int | None:
        return min(filter(None, (model._seasonal_period for model in self._distinct)), default=None)

    def _read(self, y: Any) -> tuple[Array, Calendar, list[Hashable]]:
        values, calendar, names = read_table(y)
        refuse_duplicates(pd.Index(names, tupleize_cols=False))
        if self.columns is not None:
            if isinstance(y, np.ndarray | list) and len(names) == len(self.columns):
                names = list(self.columns)
            if set(names) != set(self.columns):
                raise ValueError(f"y has the columns {names}, and the model {list(self.columns)}")
            values = np.ascontiguousarray(values[:, [names.index(name) for name in self.columns]])
            names = list(self.columns)
        if len(names) < 2:
            raise ValueError("SUTSE needs at least two series")
        for name, column in zip(names, values.T):
            if np.isnan(column).all():
                raise ValueError(f"the series {name!r} has no observed value")
        return values, calendar, names

    def _structure(
        self, calendar: Calendar, names: Sequence[Hashable] = (), first: int = 0
    ) -> LinkedStructure:
        if not (names := tuple(names or self.columns or ())):
            raise ValueError("this needs the series' names: give SUTSE columns=")
        periods = sorted({period for model in self._distinct for period in model._periods})
        seasons = {s: (calendar.season(s) + first) % s for s in periods}
        key = names, tuple(seasons.values())
        if key not in self._structures:
            models = {name: self._model_of(name)._named for name in names}
            self._structures[key] = LinkedStructure(models, seasons, self._forms())
        return self._structures[key]

    @property
    def _fit_class(self) -> type[Fit]:
        return SUTSEFit

    def _alone(self, sample: Sample, series: int, method: str) -> Fit:
        """Fit one series by itself."""
        name, structure = sample.names[series], self._structure(sample.calendar, sample.names)
        model, placed = (self._model_of(name), [p for p in structure.placed if p.series == series])
        x = sample.x[:, placed[0].column : placed[-1].column + placed[-1].component.n_columns]
        own = Sample(sample.y[:, [series]].copy(), x.copy(), sample.calendar, [name], sample.log)
        run = Run.of(model, own, np.empty(0), method)
        if (count := np.sum(~np.isnan(own.y))) < (least := least_observations(run.structure, True)):
            raise ValueError(
                f"{name!r} has {count} observations, and its model needs at least {least}"
            )
        found = estimate(run.structure, run.rows(), method)
        if not np.isfinite(found.loglik[0]):
            problem = (
                "is fitted exactly by its model"
                if found.degenerate[0]
                else "has no finite likelihood"
            )
            raise ValueError(f"the series {name!r} {problem}")
        return Fit(model, own, found.values[0], method, converged=True)

    def _starts(self, sample: Sample, method: str) -> Array:
        """Start from the separate fits, with and without their residuals' correlation."""
        structure = self._structure(sample.calendar, sample.names)
        fits = [self._alone(sample, series, method) for series in range(structure.series)]
        known = {f"{name}[{fit.data.name}]": v for fit in fits for name, v in fit.params.items()}
        shared = {name: value for fit in reversed(fits) for name, value in fit.params.items()}
        values = np.array([known.get(p.name, shared.get(p.name, 0)) for p in structure.space.free])
        if not structure.links:
            return values[None, None]
        residuals = pd.DataFrame(np.hstack([fit._standardised for fit in fits]))
        _refuse_dependent(sample, structure)
        root = factor(
            residuals.corr().fillna(0).to_numpy() * 0.9 + 0.1 * np.eye(len(fits)), len(fits)
        )
        sizes = np.array(
            [np.median(fit._one_step[1][np.isfinite(fit._one_step[1])]) for fit in fits]
        )
        starts, count = [], 8 if structure.states <= 32 else 4
        for number, shares in enumerate(spread_points(count, len(structure.links))):
            start = values
            for link, share in zip(structure.links.values(), shares):
                # A variance that starts at zero would stay there.
                floor = link.members[0].parameters[0].size * (
                    1e-3 if number < 2 else 10 ** (-2 * share)
                )
                scale = np.sqrt(
                    np.diag(structure.covariance(link, values)) + floor * sizes[link.series]
                )
                apart = number == 1 and link.rank == len(scale)
                shape = np.eye(len(scale)) if apart else root[link.series] @ root[link.series].T
                if link.rank < len(scale):
                    shape = (shape + 1e-2) * _signs(number // 2 * (number % 2), len(scale))
                start = structure.with_covariance(link, start, shape * np.outer(scale, scale))
            starts.append(start)
        return np.array([starts])

    def _polish(self, run: Run) -> Array:
        """Set the variances and eigenvalues that the search was taking to zero to zero."""
        structure, values = run.structure, run.values
        assert isinstance(structure, LinkedStructure)
        information, x = (
            run("score", outputs=["information"])["information"],
            structure.to_search(values[None]),
        )
        for link in structure.links.values():
            scale = structure.units(link, x, information)[1][0]
            eigenvalues, vectors = np.linalg.eigh(
                structure.covariance(link, values) / np.outer(scale, scale)
            )
            root = vectors * np.sqrt(np.where(eigenvalues > _NEGLIGIBLE, eigenvalues, 0))
            root *= scale[:, None] * ((root**2).sum(axis=1, keepdims=True) > _NEGLIGIBLE**2)
            values = structure.with_covariance(link, values, root @ root.T)
        return values


def _signs(number: int, size: int) -> Array:
    """Return a matrix that flips the sign of some series: of none for 0."""
    signs = 1 - 2 * (number >> np.arange(size) & 1)
    return np.outer(signs, signs)


def _refuse_dependent(sample: Sample, structure: LinkedStructure) -> None:
    """Name series of which one is a linear function of others; their likelihood is unbounded."""
    linked = sorted({series for link in structure.links.values() for series in link.series})
    groups = [[a, b] for a in linked for b in linked if a < b] + [linked]
    for group in groups:
        y = sample.y[:, group]
        changes = np.diff(y[~np.isnan(y).any(axis=1)], axis=0)
        if len(changes) > len(group) + 1 and changes.any(axis=0).all():
            _, sizes, vectors = np.linalg.svd(
                changes / np.linalg.norm(changes, axis=0), full_matrices=False
            )
            if sizes[-1] < 1e-8:
                names = [repr(sample.names[i]) for i, w in zip(group, vectors[-1]) if abs(w) > 1e-7]
                raise ValueError(
                    f"the columns {' and '.join(names)} are identical or exactly linearly related; "
                    "drop one of them"
                )


@storable
class SUTSEFit(Fit):
    """A fitted `SUTSE` model.

    It has all that a `Fit` has. Tables get an outer level of columns for the series, so that
    ``fit.forecast(12)["front"]`` is one series' table, and `diagnostics` gives a dict.
    Residuals are uncorrelated: each is given the past and the columns before it.
    """

    def _join(self, parts: list[Any], axis: int = 1) -> Any:
        named = dict(zip(self._sample.names, parts))
        return (
            pd.concat(named, axis=axis) if isinstance(parts[0], pd.DataFrame | pd.Series) else named
        )

    def _columns(self, values: Array) -> Any:
        return pd.DataFrame(values, self._sample.index, self._sample.names)

    def covariance(self, component: str) -> pd.DataFrame:
        """Return the covariance of one component's shocks, among the series that have it."""
        structure, params = self._whole.structure, self.params
        names = [self._sample.names[p.series] for p in structure.placed if p.name == component]
        if not names or any(f"{component}[{name}]" not in params for name in names):
            raise ValueError(f"{component!r} is not a component with one variance in each series")

        def entry(a: Hashable, b: Hashable) -> float:
            return params.get(f"{component}[{a}]" if a == b else f"{component}[{a},{b}]", 0.0)

        upper = np.triu([[entry(a, b) for b in names] for a in names])
        return pd.DataFrame(upper + np.triu(upper, 1).T, names, names)

    @property
    def ranks(self) -> pd.Series:
        """The rank of each covariance matrix that the series share."""
        structure: Any = self._whole.structure
        roots = {
            n: factor(structure.covariance(k, self._values), k.rank)
            for n, k in structure.links.items()
        }
        return pd.Series(
            {name: root.any(axis=0).sum() for name, root in roots.items()}, name="rank", dtype=int
        )

    @property
    def _n_estimated(self) -> int:
        structure: Any = self._end[1].structure
        spare = [len(link.members) - link.rank for link in structure.links.values()]
        return len(self._values) - sum(k * (k + 1) // 2 for k in spare)

    def summary(self) -> Report:
        """Return the estimates, the matrices' ranks and the diagnostics, ready to print."""
        report = super().summary()
        facts, estimates, *rest = report.sections
        return Report(report.title, facts, estimates, self.ranks.to_frame(), *rest)

    def forecast_cov(self, h: int, exog: Any = None) -> pd.DataFrame:
        """Return the joint covariance of the next `h` steps, by date and series on both axes."""
        run, index = self._known_ahead(h, exog), self._future(h)
        labels = pd.MultiIndex.from_product([index, self._sample.names])
        cov = joint_cov(run).reshape(len(labels), -1)
        if self._sample.log:
            cov = lognormal_moments(run.predictions()[0].ravel(), cov)[1]
        return pd.DataFrame(cov, labels, labels)
