"""Observation noise."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

from .._types import Array
from ..data.calendar import Calendar
from ..kernels import Term
from ..storage.files import storable
from .base import Block, Component, Orders, Setting
from .parameters import Parameter
from .variance import Variance, read_variance, variance_parameters, variance_terms


@storable
@dataclass(frozen=True, repr=False)
class Irregular(Component):
    """White noise on the observations.

    Parameters
    ----------
    variance : float, pair of float or Periodic, optional
        None estimates it.
    known : str, optional
        A column of ``exog`` with a known variance for each observation, such as a survey's
        sampling variance. It is added to `variance`, which may be 0.
    name : str, default "irregular"
    """

    variance: Variance = None
    known: Hashable = None
    role = "irregular"

    def __post_init__(self) -> None:
        vars(self).update(variance=read_variance(self.variance))

    @property
    def exog_columns(self) -> tuple[Hashable, ...]:
        """The column of known variances."""
        return () if self.known is None else (self.known,)

    def check(self, components: Sequence[Component]) -> None:
        """Refuse a second irregular."""
        if sum(other.role == "irregular" for other in components) > 1:
            raise ValueError("a model can have only one Irregular")

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the variance."""
        return variance_parameters(self.variance, name)

    def orders(self) -> Orders:
        """Return those of white noise."""
        return Orders() if self.known is None else super().orders()

    def block(self, setting: Setting) -> Block:
        """Return terms of H, and no state."""
        terms = variance_terms(self.variance, setting, Term("H", 1.0, [0], [0]))
        return Block(0, terms + [Term("H", None, [0], [0])] * self.n_columns)

    def design(
        self, exog: Mapping[Hashable, Array], calendar: Calendar, steps: Array
    ) -> Sequence[Array]:
        """Return the known variances."""
        if self.known is not None and (negative := exog[self.known] < 0).any():
            label = calendar.label(steps[negative][0])
            raise ValueError(f"the variance in exog[{self.known!r}] is negative at {label}")
        return super().design(exog, calendar, steps)
