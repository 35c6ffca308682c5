"""Whether to forecast a total directly, from its parts, or from a joint model."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from .._types import one_of, whole_number
from ..components.density import refuse_density
from ..data.types import SeriesLike, TableLike
from ..model import Model, assembler_of
from ..multivariate.structure import MOST_SERIES
from ..multivariate.sutse import SUTSE
from .criteria import CRITERIA, holdout_errors, measure
from .direct import Direct
from .encompassing import encompassing
from .indirect import Indirect
from .joint import Joint
from .method import METHODS
from .parts import PartModels, Parts, Weights, exog_columns, read_models, read_parts
from .result import Aggregation
from .verdict import judge

Fitted: TypeAlias = dict[str, Indirect | Joint | Direct]


@dataclass(frozen=True)
class Models:
    """The model behind each method. `joint` is the user's own, if there is one."""

    parts: Mapping[Hashable, Model]
    joint: SUTSE | None
    direct: Model | None

    @property
    def total(self) -> Model:
        """The model of the total."""
        return self.direct or encompassing(self.parts.values())


def compare_aggregation(
    parts: TableLike,
    model: PartModels,
    weights: Weights | None = None,
    *,
    total: SeriesLike | None = None,
    tolerance: float = 0.0,
    exog: TableLike | None = None,
    log: bool = False,
    direct: Model | None = None,
    methods: Sequence[str] | None = None,
    holdout: int = 0,
    criterion: str | None = None,
) -> Aggregation:
    """Compare three ways to forecast a weighted total.

    They are "indirect", which adds the forecasts of separate models of the parts;
    "multivariate", which adds those of a joint model; and "direct", which models the total.
    Where there is no joint model, as when a part is constant or two are identical, that method
    is left out and the result says why.

    Parameters
    ----------
    parts : DataFrame, 2-D array, or mapping of Series
    model : Model, mapping of Model, or SUTSE
        Of the parts. A `SUTSE` also sets the form of the joint model's covariances.
    weights : mapping or sequence, optional
        All 1 by default. They may be negative.
    total : Series, optional
        The published total. It is checked against the parts, and is then the series to forecast.
    tolerance : float
        How far it may lie from the weighted sum, in its own units.
    exog : DataFrame or array_like, optional
        The regressors, of which each model reads its own columns. Without it, they are taken
        from the frame of the parts.
    log : bool
        Model each series in logs. The total is still the sum of the parts themselves, and is
        predicted by its mean and compared on its own scale.
    direct : Model, optional
        Of the total. By default it has every component that any part has.
    methods : sequence of str, optional
        By default all three, or beyond 20 parts, the limit of the joint model, the other two.
    holdout : int
        Also estimate without this many last steps, and roll one-step forecasts over them, for
        the column ``holdout_mse``.
    criterion : {"expected_mse", "holdout_mse", "aic", "adjusted_variance"}, optional
        The column that decides: by default ``holdout_mse`` if there is one, and otherwise
        ``expected_mse``. AIC charges the parts' models for every parameter, though each moves
        the total only a little, and so leans to the direct method.

    Returns
    -------
    Aggregation
    """
    data = read_parts(parts, weights, total, tolerance, exog, exog_columns(model, direct), log)
    return compare(data, read_all_models(model, direct, data), methods, holdout, criterion)


def read_all_models(model: PartModels, direct: Model | None, parts: Parts) -> Models:
    """Check a user's models against the parts."""
    if not isinstance(direct, Model | None):
        raise TypeError(f"direct must be a model of one series, not a {type(direct).__name__}")
    names = list(parts.frame)
    models = Models(read_models(model, names), model if isinstance(model, SUTSE) else None, direct)
    for each in filter(None, dict.fromkeys([*models.parts.values(), direct])):
        refuse_density(each.components, "comparing totals")
    if models.joint is not None and len(names) <= MOST_SERIES:
        # A mistake in the user's own joint model is an error, and not a reason to leave it out.
        assembler_of(models.joint).structure(parts.calendar, names)
    return models


def compare(
    parts: Parts,
    models: Models,
    methods: Sequence[str] | None,
    holdout: int,
    criterion: str | None = None,
) -> Aggregation:
    """Fit the methods, measure their errors, and judge them."""
    wanted, left_out = _read_methods(methods, len(parts.weights))
    if whole_number(holdout, "holdout", 0) >= len(parts.frame):
        raise ValueError(f"holdout is {holdout}, and there are only {len(parts.frame)} steps")
    criterion = criterion or ("holdout_mse" if holdout else "expected_mse")
    one_of(criterion, "criterion", tuple(c for c in CRITERIA if holdout or c != "holdout_mse"))

    fitted, failed = _fit(parts, models, wanted)
    if holdout:
        early, failed_early = _fit(parts.split(len(parts.frame) - holdout)[0], models, list(fitted))
        fitted = {name: fitted[name] for name in early}
        failed |= {name: f"before the held-out steps, {why}" for name, why in failed_early.items()}
    measures = measure(fitted, parts)
    deciding = measures.errors
    if holdout:
        late = holdout_errors(early, parts, holdout)
        measures.table["holdout_mse"] = (late**2).mean()
        deciding = late if criterion == "holdout_mse" else deciding
    parameters = {name: method.n_estimated for name, method in fitted.items()}
    verdict = judge(measures.table[criterion], deciding, parameters)
    return Aggregation(parts, fitted, left_out | failed, measures, verdict)


def _read_methods(methods: Sequence[str] | None, count: int) -> tuple[list[str], dict[str, str]]:
    """Return the methods to fit, and why any is not among them."""
    listed = [methods] if isinstance(methods, str) else [] if methods is None else list(methods)
    for name in listed:
        one_of(name, "a method", METHODS)
    if listed or count <= MOST_SERIES:
        return [name for name in METHODS if name in (listed or METHODS)], {}
    return ["indirect", "direct"], {"multivariate": f"it is limited to {MOST_SERIES} parts"}


def _fit(parts: Parts, models: Models, wanted: Sequence[str]) -> tuple[Fitted, dict[str, str]]:
    """Return the fitted methods, and why the joint one is not among them."""
    fitted: Fitted = {}
    failed = {}
    if "indirect" in wanted:
        fitted["indirect"] = Indirect.of(parts, models.parts)
    if "multivariate" in wanted:
        try:
            fitted["multivariate"] = Joint.of(parts, models.joint or SUTSE(models.parts))
        except ValueError as error:
            if len(wanted) == 1:
                raise
            # Any advice after the cause is meant for a caller of the joint model.
            failed["multivariate"] = str(error).split(";")[0]
    if "direct" in wanted:
        fitted["direct"] = Direct.of(parts, models.total)
    return fitted, failed
