"""Fits of one model with a density to many series."""

from collections.abc import Callable

import numpy as np

from .._types import Array
from ..batch.base import BaseBatch, Request
from ..batch.batch import Batch
from ..batch.columns import Columns, refuse_clashes
from ..batch.panel_fit import NOT_CONVERGED, OK, Outcome, PanelFit
from ..components.density import IDENTITY
from ..data.panel import Panel, ranges
from ..model import Model
from ..results.kalman import FilterRun
from ..storage.files import storable
from .fit import LaplaceFit
from .fitter import refuse_log
from .inference import LaplaceInference, lost_freedom, residual_shares
from .likelihood import estimate, placement_in
from .predictive import Predictive, wanted_quantiles
from .run import LaplaceRun

SEPARATED = "separated"


class LaplacePanelFit(PanelFit):
    """Also notes the series that the density rules out, and those that are separated."""

    run_type = LaplaceRun
    estimate = staticmethod(estimate)
    keeps_states = False  # new data move the whole mode

    def __init__(
        self, model: Model, panel: Panel, log: bool, method: str, continues: bool = False
    ) -> None:
        super().__init__(model, panel, False, method, continues)
        density, column, _ = placement_in(self.structure)
        refuse_log(density, log)
        with np.errstate(invalid="ignore"):
            for reason, bad in density.faults(self.y, self.x[:, column]).items():
                self._refuse(panel.count(bad) > 0, reason)
        self.nobs -= panel.count(
            (self.x[:, column] == 0) & (self.y == 0) & (self.status == OK).repeat(panel.length)
        )
        self._separated = np.zeros(len(panel.keys), dtype=bool)

    def _summary(self, group: Array, run: FilterRun) -> Array:
        assert isinstance(run, LaplaceRun) and run.length is not None
        self._separated[group.repeat(run.length)[run.separated]] = True
        return run.solution["summary"]

    def evaluate(self, values: Array, converged: Array) -> Outcome:
        """Return the outcome at given parameters."""
        outcome = super().evaluate(values, converged)
        outcome.status[self._separated & np.isin(outcome.status, [OK, NOT_CONVERGED])] = SEPARATED
        return outcome


@storable
class LaplaceBatch(Batch):
    """The `Batch` of a model with a density. A series that is "separated" keeps its results."""

    _panel_type = LaplacePanelFit
    _inference_type, _fit_type = LaplaceInference, LaplaceFit

    def _ahead(
        self,
        piece: slice | Array,
        panel: Panel,
        h: int,
        count: int,
        describe: Callable[[Predictive], list[Array]],
    ) -> Array:
        """Return `count` arrays that describe the distribution of each series' last `h` rows."""
        found = np.full((count, len(panel.y)), np.nan)
        for _, rows, run in self._prepare(panel).runs(*self._estimates(piece), trim=True):
            assert isinstance(run, LaplaceRun) and run.length is not None
            last = ranges(run.length.cumsum() - h, np.full(len(run.length), h))
            found[:, rows[last]] = describe(run.forecasts().take(last))
        added = np.minimum(panel.length, h)
        return found[:, ranges(panel.start + panel.length - added, added)]

    def _forecast(self, piece: slice, panel: Panel, request: Request) -> Columns:
        if not request.plain:
            return BaseBatch._forecast(self, piece, panel, request)
        level, quantiles = request.level, request.quantiles
        names = ["mean", "se", *wanted_quantiles(level, quantiles)]

        def describe(future: Predictive) -> list[Array]:
            return [*future.columns(level, quantiles).values()]

        return dict(zip(names, self._ahead(piece, panel, request.h, len(names), describe)))

    def _moments(self, series: Array, panel: Panel, h: int) -> tuple[Array, Array]:
        mean, variance = self._ahead(series, panel, h, 2, lambda future: [*future.moments])
        return mean, np.sqrt(variance)

    def _components(self, piece: slice, panel: Panel, kind: str) -> Columns:
        noisy = placement_in(self._structure).density.link is IDENTITY
        names = [placed.name for placed in self._structure.placed if placed.block.states or noisy]
        columns = names + [f"{name}_se" for name in names]
        refuse_clashes(columns)

        def decompose(run: FilterRun) -> Array:
            assert isinstance(run, LaplaceRun)
            (mean,), (variance,) = run.components(kind)
            return np.vstack([*mean.values(), *np.sqrt([*variance.values()])])

        found = self._prepare(panel).by_row(*self._estimates(piece), len(columns), decompose, False)
        return dict(zip(columns, found))

    def _residuals(self, piece: slice, panel: Panel) -> tuple[Array, Array]:
        def residuals(run: FilterRun) -> Array:
            assert isinstance(run, LaplaceRun) and run.length is not None
            shares = residual_shares(ranges(0 * run.length, run.length))
            return run.one_step().normal_scores(run.y[:, 0], shares)

        found = self._prepare(panel).by_row(*self._estimates(piece), 1, residuals, False)
        return found[0], np.full(len(panel.keys), lost_freedom(self._structure))
