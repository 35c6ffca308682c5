"""Fitting a joint model, from the fits of its series one by one."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from .._types import Array
from ..data.calendar import Calendar
from ..data.dates import refuse_duplicates
from ..data.reading import read_table
from ..data.sample import Sample
from ..data.types import TableLike
from ..estimation.estimate import estimate
from ..estimation.starts import spread_points
from ..fitting.checks import least_observations
from ..fitting.fitter import Fitter
from ..results.fit import Fit
from ..results.inference import Inference
from ..results.kalman import FilterRun
from .assembly import JointAssembler
from .dependence import refuse_dependent
from .fit import SUTSEFit
from .links import factor
from .structure import LinkedStructure

# A variance, or an eigenvalue, under this share of its own standard error is zero.
_NEGLIGIBLE = 1e-6


class JointFitter(Fitter):
    """Does the work behind the methods of `SUTSE`."""

    assembler: JointAssembler

    def read_values(self, y: TableLike) -> tuple[Array, Calendar, list[Hashable]]:
        """Return the series, in the order of the model's columns if it has any."""
        columns = self.assembler.columns
        values, calendar, names = read_table(y)
        refuse_duplicates(pd.Index(names, tupleize_cols=False))
        if columns is not None:
            if isinstance(y, np.ndarray | list) and len(names) == len(columns):
                names = list(columns)
            if set(names) != set(columns):
                raise ValueError(f"y has the columns {names}, and the model {list(columns)}")
            values = np.ascontiguousarray(values[:, [names.index(name) for name in columns]])
            names = list(columns)
        if len(names) < 2:
            raise ValueError("SUTSE needs at least two series")
        for name, column in zip(names, values.T):
            if np.isnan(column).all():
                raise ValueError(f"the series {name!r} has no observed value")
        return values, calendar, names

    def result(self, inference: Inference) -> SUTSEFit:
        """Return what the user gets."""
        return SUTSEFit(inference)

    def _alone(self, sample: Sample, series: int, method: str) -> Inference:
        """Fit one series by itself."""
        name, structure = (
            sample.names[series],
            self.assembler.structure(sample.calendar, sample.names),
        )
        model, placed = (
            self.assembler.model_of(name),
            [p for p in structure.placed if p.series == series],
        )
        x = sample.x[:, placed[0].column : placed[-1].column + placed[-1].component.n_columns]
        own = Sample(sample.y[:, [series]].copy(), x.copy(), sample.calendar, [name], sample.log)
        run = FilterRun.of(model, own, np.empty(0), method)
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
        return Inference(model, own, found.values[0], method, converged=True)

    def starts(self, sample: Sample, method: str) -> Array:
        """Start from the separate fits, with and without their residuals' correlation."""
        structure = self.assembler.structure(sample.calendar, sample.names)
        alone = [self._alone(sample, series, method) for series in range(structure.series)]
        values = structure.independent([Fit(each).params for each in alone])
        if not structure.links:
            return values[None, None]
        residuals = pd.DataFrame(np.hstack([each.standardised for each in alone]))
        refuse_dependent(sample, structure, alone)
        root = factor(
            residuals.corr().fillna(0).to_numpy() * 0.9 + 0.1 * np.eye(len(alone)), len(alone)
        )
        sizes = np.array(
            [np.median(each.one_step[1][np.isfinite(each.one_step[1])]) for each in alone]
        )
        starts, shares = [], spread_points(8, len(structure.links))
        for number in _chosen_starts(structure):
            start = values
            for link, share in zip(structure.links.values(), shares[number]):
                # A variance that starts at zero would stay there.
                floor = link.variance.size * (1e-3 if number < 2 else 10 ** (-2 * share))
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

    def polish(self, run: FilterRun) -> Array:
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


def _chosen_starts(structure: LinkedStructure) -> Sequence[int]:
    """Return the numbers of the starts to use: fewer for a large model, as each costs more.

    Matrices of full rank seldom have several optima. Those of reduced rank often do.
    """
    if structure.states <= 32:
        return range(8)
    if structure.states <= 96 or any(k.rank < len(k.members) for k in structure.links.values()):
        return range(4)
    return (0, 3) if structure.states <= 128 else (3,)


def _signs(number: int, size: int) -> Array:
    """Return a matrix that flips the sign of some series: of none for 0."""
    signs = 1 - 2 * (number >> np.arange(size) & 1)
    return np.outer(signs, signs)
