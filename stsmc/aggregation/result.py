"""The result of comparing the ways to forecast a total."""

from collections.abc import Hashable, Mapping, Sequence

import pandas as pd
from scipy.special import chdtr

from .._types import horizon
from ..data.types import TableLike
from ..results.fit import Fit
from ..results.forecasting import Adjust
from ..results.report import Report, Reported
from .criteria import Measures
from .direct import Direct
from .indirect import Indirect
from .joint import Joint
from .method import METHODS, Request
from .parts import Parts
from .verdict import SIZE, Verdict


class Aggregation(Reported):
    """The result of `compare_aggregation`.

    Attributes
    ----------
    table : DataFrame
        For each method, on the steps that all of them predict and on the total's own scale: the
        ``aic`` of its one-step errors, which counts every parameter; their mean ``variance`` as
        the method has it; that ``adjusted_variance`` for estimated parameters; the realised
        ``mse``; and the ``expected_mse`` on new data, which adds twice the adjustment to the last.
    best : str
        Of methods that make the same predictions, the one with the fewest parameters.
    reason : str
        The verdict in words, and why any method was left out.
    pvalue : float
        Of Diebold and Mariano's test that the best two methods have equal squared errors: those
        in `errors`, or the held-out ones if they decide. It is 1 for a tie.
    within_noise : bool
        Whether the runner-up could be as good, at the 5% level.
    correlation_ratio : float
        The indirect method's squared errors over the sum of its parts' variances. It is far
        from 1 if the parts' errors are correlated, and that sum then misleads.
    errors : DataFrame
        Each method's one-step errors.
    fits : dict
        By method: the parts' fits by name, the `SUTSE` fit, and the total's `Fit`.
    left_out : dict
        By method, why it could not be fitted.
    weights : Series
    """

    def __init__(
        self,
        parts: Parts,
        methods: Mapping[str, Indirect | Joint | Direct],
        left_out: Mapping[str, str],
        measures: Measures,
        verdict: Verdict,
    ) -> None:
        self._parts, self._methods, self.left_out = parts, methods, dict(left_out)
        self.table, self.errors, self.correlation_ratio = measures
        self.best, reason, self.pvalue, self.within_noise = verdict
        notes = [f"The {name} method was left out: {why}." for name, why in left_out.items()]
        self.reason, self.weights = "\n".join([reason, *notes]), parts.weights
        self.fits: dict[str, Fit | Mapping[Hashable, Fit]] = {
            name: method.fit for name, method in methods.items()
        }

    @property
    def correlation_misleads(self) -> bool:
        """Whether `correlation_ratio` differs from 1 by more than noise, at the 5% level."""
        count = self.errors.iloc[:, 0].count()
        return bool(abs(chdtr(count, count * self.correlation_ratio) - 0.5) > (1 - SIZE) / 2)

    def summary(self) -> Report:
        """Return the recommendation and the table."""
        lines = [self.reason]
        if self.correlation_misleads:
            lines.append(
                f"The parts' errors are correlated: the squared indirect errors are\n"
                f"{self.correlation_ratio:.2f} times the sum of the parts' variances, so that "
                "method's variances and AIC mislead."
            )
        return Report(f"Recommended: {self.best}", "\n".join(lines), self.table)

    def forecast(
        self,
        h: int,
        level: float = 0.95,
        method: str | None = None,
        *,
        exog: TableLike | None = None,
        adjust: Adjust = False,
        quantiles: Sequence[float] | None = None,
    ) -> pd.DataFrame:
        """Forecast the total, in the columns of `Fit.forecast`.

        The indirect intervals allow for the correlation of the parts' errors at each horizon.
        With ``log=True``, a sum's mean and standard error are those of the sum of lognormal
        parts. Its limits are those of the lognormal that has them or, if any weight is
        negative, of the normal.

        Parameters
        ----------
        h, level, exog, adjust, quantiles
            As for `Fit.forecast`.
        method : {"indirect", "multivariate", "direct"}, optional
            By default the best.
        """
        fitted = self._method(method or self.best)
        return fitted.forecast(self._request(h, level, exog, adjust, quantiles))

    def _method(self, name: str) -> Indirect | Joint | Direct:
        if name in self.left_out:
            raise ValueError(f"the {name} method was left out: {self.left_out[name]}")
        if name not in self._methods:
            problem = "was not fitted" if name in METHODS else "is not a method"
            raise ValueError(f"method must be one of {list(self._methods)}; {name!r} {problem}")
        return self._methods[name]

    def _request(
        self,
        h: int,
        level: float,
        exog: TableLike | None,
        adjust: Adjust,
        quantiles: Sequence[float] | None,
    ) -> Request:
        future = self._parts.future_exog(exog, horizon(h, len(self.weights)))
        return Request(future, level, adjust, quantiles)
