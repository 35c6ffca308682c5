"""What a component is."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any, ClassVar, NamedTuple

from .._types import Array
from ..data.calendar import Calendar
from ..kernels import Term
from ..model import Model
from .parameters import Parameter

# Maps an array with one parameter along its last axis to another. It must accept complex
# numbers and be analytic in them, because its derivative is taken by a complex step.
Mapper = Callable[[Array], Array]


@dataclass(frozen=True)
class Setting:
    """What a component may know when it builds its block.

    Attributes
    ----------
    components : tuple of Component
        The whole model.
    seasons : mapping
        For the period of each `Periodic` variance, the season of step 0, counted from 0.
    """

    components: tuple["Component", ...]
    seasons: Mapping[int, int]


@dataclass(frozen=True)
class Chart:
    """Coordinates in which a component's optimum is easier to find than in its parameters."""

    coordinates: Sequence[Parameter]
    values: Mapper  # to the parameters
    locate: Mapper  # from the parameters
    weights: Mapper | None = None  # if they cannot be had from `values`
    settle: Mapper | None = None  # to the best-behaved of several names for one point
    # Given a number of steps, a line of coordinates along which the likelihood has many narrow
    # peaks. Its variances are shares of the model's total.
    scan: Callable[[int], Array] | None = None


class Orders(NamedTuple):
    """The ARIMA process that a component adds to the observations.

    Attributes
    ----------
    unit_roots : sequence of Fraction
        Their frequencies in cycles a step, from 0 to 1/2, each as often as it is repeated.
    p, q : int
        The stationary autoregressive order and the moving-average order.
    """

    unit_roots: Sequence[Fraction] = ()
    p: int = 0
    q: int = 0

    @property
    def d(self) -> int:
        """The degree of the differencing polynomial."""
        return sum(1 if 2 * frequency in (0, 1) else 2 for frequency in self.unit_roots)


@dataclass(frozen=True)
class Block:
    """A component's part of the state space system.

    Parameters
    ----------
    states : int
    terms : sequence of stsmc.kernels.Term
        Sparse terms of Z, H, T, Q and P1, numbering the component's own states, weights and
        design columns from 0.
    weights : callable, optional
        Maps the component's parameters to its weights, along a last axis, in arithmetic that
        also works on complex numbers. NaN marks an infeasible point. By default the weights
        are the parameters.
    diffuse : ndarray, shape (states, d), optional
        The directions in which the initial state is diffuse.
    prompt : int
        If the first observations show those directions clearly, the rank of that claim: 1 for
        the trend, the period for a whole seasonal or a part of one. 0 is always safe.
    drives : str, optional
        The role of a component whose first state grows each step by this one's first state.
    coefficients : sequence
        Names for the first states, if they are regression coefficients.
    chart : Chart, optional
    turn : ndarray, optional
        If Z and Q change only because the coordinates turn: the orthogonal G such that the
        next step has ``Z G'`` and ``G Q G'``.
    departures : sequence of int
        The states that are departures from the first. Their coefficients are reported with it.
    """

    states: int
    terms: Sequence[Term]
    weights: Mapper | None = None
    diffuse: Array | None = None
    prompt: int = 0
    drives: str | None = None
    coefficients: Sequence[Hashable] = ()
    chart: Chart | None = None
    turn: Array | None = None
    departures: Sequence[int] = ()


@dataclass(frozen=True, repr=False)
class Component(Model):
    """One additive part of a model, and by itself a model.

    A subclass is a frozen dataclass that sets `role` and defines `parameters` and `block`.

    Parameters
    ----------
    name : str, optional
        Names the component and its parameters in results.
    """

    name: str | None = field(default=None, kw_only=True)

    role: ClassVar[str] = "component"
    """The kind of component, and its default name."""

    @property
    def components(self) -> tuple["Component", ...]:
        """The component alone."""
        return (self,)

    @property
    def exog_columns(self) -> tuple[Hashable, ...]:
        """The columns of ``exog`` that the component reads."""
        return ()

    @property
    def variances(self) -> tuple[Any, ...]:
        """The variances as the user stated them, any of which may be `Periodic`."""
        return (self.variance,) if hasattr(self, "variance") else ()

    def default_name(self, components: Sequence["Component"]) -> str:
        """Return the name to use in a model of these components, if none was given."""
        return self.role

    def check(self, components: Sequence["Component"]) -> None:
        """Raise a ValueError if the component cannot stand in this model."""

    def adapted(
        self, name: str, components: Sequence["Component"], calendar: Calendar
    ) -> "Component":
        """Return the component that stands for this one in a model, on data with a calendar.

        It must have the same parameters and the same `design` whatever the calendar.
        """
        return self

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the parameters, fixed ones included, given the component's name."""
        raise NotImplementedError

    def block(self, setting: Setting) -> Block:
        """Return the component's part of the system."""
        raise NotImplementedError

    def orders(self) -> Orders:
        """Return the component's reduced form, which only theoretical analyses need."""
        raise ValueError(f"{self!r} has no stationary form")

    def design(
        self, exog: Mapping[Hashable, Array], calendar: Calendar, steps: Array
    ) -> Sequence[Array]:
        """Return the columns that terms without values read, at some steps of a calendar."""
        return [exog[column] for column in self.exog_columns]

    @property
    def n_columns(self) -> int:
        """How many columns `design` returns."""
        return len(self.exog_columns)
