"""What a density of the observations is: a component that takes the place of the irregular."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np
from scipy import special

from .._types import Array
from ..data.calendar import Calendar
from ..kernels import Term
from .base import Block, Chart, Component, Setting
from .parameters import Parameter


class Link(NamedTuple):
    """From the mean of one unit of exposure, or of one trial, to the signal, and back."""

    name: str
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


LOG = Link("log", np.log, np.exp)
LOGIT = Link("logit", special.logit, special.expit)
IDENTITY = Link("identity", np.asarray, np.asarray)


@dataclass(frozen=True, repr=False)
class Density(Component):
    """The distribution of an observation given its signal, the sum of the other components.

    The log density and its derivatives are the kernel's, under the name `family`. The methods
    here take arrays that broadcast: each observation's `size`, which is its exposure or its number
    of trials, and the family's dispersions as ``stsmc.h`` defines them.
    """

    role = "irregular"
    family: ClassVar[str]
    link: ClassVar[Link] = LOG
    discrete: ClassVar[bool] = True

    @property
    def size_column(self) -> Hashable:
        """The column of ``exog`` that holds the sizes, if they are not all one."""
        return None

    def faults(self, y: Array, size: Array) -> dict[str, Array]:
        """Return the observations that are impossible, by the reason."""
        return {}

    def variance_function(self, size: Array, *dispersions: Array) -> tuple[Array | float, ...]:
        """Return the coefficients of 1, the mean and its square in the variance."""
        raise NotImplementedError

    def cdf(self, y: Array, signal: Array, size: Array, *dispersions: Array) -> Array:
        """Return the probability of a value of at most `y`."""
        raise NotImplementedError

    def draw(
        self, rng: np.random.Generator, signal: Array, size: Array, *dispersions: Array
    ) -> Array:
        """Return an observation for each signal."""
        raise NotImplementedError

    def nearby_signal(self, y: Array, size: Array) -> Array:
        """Return a finite signal that nearly fits each observation."""
        half = 0.5 * self.discrete
        return self.link.forward((y + half) / (size + (self.link is LOGIT)))

    def dispersions(self, coordinates: Array) -> Array:
        """Map the parameters, with reciprocals for those that have no units, to the dispersions."""
        return coordinates

    @property
    def exog_columns(self) -> tuple[Hashable, ...]:
        """The column of sizes."""
        return () if self.size_column is None else (self.size_column,)

    @property
    def n_columns(self) -> int:
        """Two: the sizes, and room for the H of a Gaussian approximation."""
        return 2

    def check(self, components: Sequence[Component]) -> None:
        """Refuse a model with other noise, or with nothing else."""
        if sum(other.role == "irregular" for other in components) > 1:
            raise ValueError(
                f"{type(self).__name__} takes the place of Irregular, and a model can have only "
                "one such component; ARMA(0, 0) adds white noise to the signal"
            )

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return nothing, unless the density has dispersions."""
        return []

    def block(self, setting: Setting) -> Block:
        """Return no state, and the dispersions as weights that no term uses."""
        parameters, terms = self.parameters(""), [Term("H", None, [0], [0], column=1)]
        if not parameters:
            return Block(0, terms)
        coordinates = [self._coordinate(p) for p in parameters]

        def locate(values: Array) -> Array:
            return _reciprocals(values, parameters, coordinates)

        def values(point: Array) -> Array:
            return _reciprocals(point, coordinates, parameters)

        chart = Chart(coordinates, values, locate, self.dispersions)
        return Block(0, terms, lambda given: self.dispersions(locate(given)), chart=chart)

    def _coordinate(self, p: Parameter) -> Parameter:
        """Search over 1/size, 1/shape and 1/df: the likelihood is smooth at their zero."""
        if p.power:
            return p
        value = None if p.value is None else 1 / p.value
        bounds = {"lower": 1 / p.upper, "upper": 1 / p.lower, "value": value}
        # On the scale of a log link, the first two are variances.
        starts, power = (1 / p.starts[1], 1 / p.starts[0]), float(self.link is LOG)
        return replace(p, **bounds, starts=starts, power=power)  # type: ignore[arg-type]

    def design(
        self, exog: Mapping[Hashable, Array], calendar: Calendar, steps: Array
    ) -> Sequence[Array]:
        """Return the sizes, and zeros."""
        if self.size_column is None:
            return [np.ones(len(steps)), np.zeros(len(steps))]
        size = exog[self.size_column]
        faults = {"negative": size < 0, "not whole": (size % 1 > 0) & (self.link is LOGIT)}
        for reason, bad in faults.items():
            if bad.any():
                label = calendar.label(steps[bad][0])
                raise ValueError(f"exog[{self.size_column!r}] is {reason} at {label}")
        return [size, np.zeros(len(steps))]


@np.errstate(divide="ignore", invalid="ignore", over="ignore")
def _reciprocals(x: Array, source: Sequence[Parameter], target: Sequence[Parameter]) -> Array:
    """Invert the columns that are reciprocals in the search, taking bounds exactly to bounds."""
    columns = []
    for column, old, new in zip(np.moveaxis(x, -1, 0), source, target):
        if old is not new:
            ends = [column == old.lower, column == old.upper]
            column = np.select(ends, [new.upper, new.lower], 1 / column)
        columns.append(column)
    return np.stack(columns, axis=-1)


def density_in(components: Sequence[Component]) -> Density | None:
    """Return a model's density, or None if it is Gaussian."""
    return next((c for c in components if isinstance(c, Density)), None)


def refuse_density(components: Sequence[Component], what: str) -> None:
    """Raise an error if a model that must be Gaussian is not."""
    if density := density_in(components):
        raise ValueError(f"{what} needs a Gaussian model, with Irregular in place of {density!r}")
