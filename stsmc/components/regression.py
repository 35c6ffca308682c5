"""Regressors and interventions."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._types import Array, one_of
from ..data.calendar import Calendar
from ..data.dates import parse_labels
from ..data.types import Label
from ..kernels import Term
from ..storage.files import storable
from .base import Block, Component, Orders, Setting
from .parameters import Parameter
from .variance import Variance, read_variance, variance_parameters, variance_terms


def _coefficients(names: Sequence[Hashable], noise: Sequence[Term] = ()) -> Block:
    states = np.arange(len(names))
    terms = [Term("Z", None, 0 * states, states), Term("T", 1.0, states, states), *noise]
    return Block(len(names), terms, diffuse=np.eye(len(names)), coefficients=names)


@storable
@dataclass(frozen=True, repr=False)
class Regression(Component):
    """The effect of regressors, read from ``exog``. See ``Fit.coefficients``.

    Parameters
    ----------
    columns : str or sequence
        Names of columns of ``exog``, or their positions if it is an array.
    variance : float, pair of float, Periodic, None or mapping, default 0
        Anything but 0 lets the coefficients drift as random walks, each with its own variance,
        named like ``regression.price``. A mapping sets it by column, with 0 for the rest.
    name : str, default "regression"
    """

    columns: Any
    variance: Any = 0.0
    role = "regression"

    def __post_init__(self) -> None:
        single = isinstance(self.columns, str | int)
        listed = [self.columns] if single else list(self.columns)
        columns = tuple(c.item() if isinstance(c, np.generic) else c for c in listed)
        if not columns or len(set(columns)) < len(columns):
            raise ValueError(f"columns must list different regressors, not {list(columns)}")
        variance = self.variance
        if isinstance(variance, Mapping):
            if unknown := [column for column in variance if column not in columns]:
                raise ValueError(f"variance names {unknown[0]!r}, which is not among the columns")
            variance = {column: read_variance(spec) for column, spec in variance.items()}
        else:
            variance = read_variance(variance)
        vars(self).update(columns=columns, variance=variance)

    def __hash__(self) -> int:
        return hash((self.columns, self.variances, self.name))

    @property
    def variances(self) -> tuple[Variance, ...]:
        """The variance of each coefficient."""
        if isinstance(self.variance, Mapping):
            return tuple(self.variance.get(column, 0.0) for column in self.columns)
        return (self.variance,) * len(self.columns)

    @property
    def exog_columns(self) -> tuple[Hashable, ...]:
        """The regressors."""
        return self.columns

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the variances of the coefficients that drift."""
        return [
            parameter
            for j, (column, variance) in enumerate(zip(self.columns, self.variances))
            if variance != 0
            for parameter in variance_parameters(variance, f"{name}.{column}", size=0.1, column=j)
        ]

    def orders(self) -> Orders:
        """Return nothing, if the coefficients are fixed: their effect is not random."""
        return super().orders() if any(v != 0 for v in self.variances) else Orders()

    def block(self, setting: Setting) -> Block:
        """Return a diffuse state for each coefficient."""
        noise: list[Term] = []
        for j, variance in enumerate(self.variances):
            if variance != 0:
                noise += variance_terms(variance, setting, Term("Q", 1.0, [j], [j], len(noise)))
        return _coefficients(self.columns, noise)


@storable
@dataclass(frozen=True, repr=False)
class Intervention(Component):
    """A one-off effect of unknown size. See ``Fit.coefficients``.

    Parameters
    ----------
    at : label
        A date, or a label of the data's index; for an array, a position counted from 0.
    kind : {"step", "pulse", "slope"}
        The regressor is 1 from `at` on, 1 at `at` alone, or 1, 2, 3, ... from `at` on.
    name : str, optional
        By default the kind and the date, such as "step 1983-02".
    """

    at: Label = field()  # type: ignore[assignment]  # required, though Model.at has the name
    kind: str = "step"
    role = "intervention"

    def __post_init__(self) -> None:
        one_of(self.kind, "kind", ("step", "pulse", "slope"))
        if isinstance(self.at, np.integer):
            vars(self).update(at=int(self.at))
        parse_labels([self.at])

    @property
    def n_columns(self) -> int:
        """One: the regressor."""
        return 1

    def default_name(self, components: Sequence[Component]) -> str:
        """Return the kind and the date."""
        return f"{self.kind} {self.at}".removesuffix(" 00:00:00")

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return nothing: the effect is a state."""
        return []

    def orders(self) -> Orders:
        """Return nothing: the effect is not random."""
        return Orders()

    def block(self, setting: Setting) -> Block:
        """Return one diffuse state."""
        return _coefficients([self.name or self.default_name(setting.components)])

    def design(
        self, exog: Mapping[Hashable, Array], calendar: Calendar, steps: Array
    ) -> Sequence[Array]:
        """Return the regressor."""
        since = steps - calendar.steps_of(parse_labels([self.at]))[0]
        if self.kind == "slope":
            return [np.maximum(since + 1.0, 0)]
        return [1.0 * (since == 0 if self.kind == "pulse" else since >= 0)]
