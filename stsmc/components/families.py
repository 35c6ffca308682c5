"""Densities for counts, proportions, positive values and heavy tails."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import special

from .._types import Array
from ..storage.files import storable
from .density import IDENTITY, LOGIT, Density
from .parameters import Parameter, Spec, read_spec

_LARGEST_RATE = 1e18  # that NumPy can draw a count for


def _count_faults(y: Array) -> dict[str, Array]:
    return {"a count cannot be negative": y < 0, "a count must be a whole number": y % 1 > 0}


def _check_column(column: Hashable, name: str) -> None:
    if not isinstance(column, str | int | None):
        raise ValueError(f"{name} must name a column of exog, and is a {type(column).__name__}")


@dataclass(frozen=True, repr=False)
class _Events(Density):
    """Counts whose mean is the exposure times the exponential of the signal."""

    def __post_init__(self) -> None:
        _check_column(self.size_column, "exposure")

    @property
    def size_column(self) -> Hashable:
        return vars(self)["exposure"]

    def faults(self, y: Array, size: Array) -> dict[str, Array]:
        return _count_faults(y) | {"a count needs a positive exposure": (y > 0) & (size == 0)}


@storable
@dataclass(frozen=True, repr=False)
class Poisson(_Events):
    """Counts of independent events, with mean ``exposure * exp(signal)``.

    Parameters
    ----------
    exposure : str, optional
        A column of ``exog`` that the mean is proportional to, such as a population.
    """

    exposure: Hashable = None
    family = "poisson"

    def variance_function(self, size: Array, *dispersions: Array) -> tuple[Array | float, ...]:
        """Return the mean itself."""
        return 0, 1, 0

    def cdf(self, y: Array, signal: Array, size: Array, *dispersions: Array) -> Array:
        """Return an incomplete gamma function."""
        return special.gammaincc(y + 1, size * np.exp(signal))

    def draw(
        self, rng: np.random.Generator, signal: Array, size: Array, *dispersions: Array
    ) -> Array:
        """Return counts."""
        return rng.poisson(np.minimum(size * np.exp(signal), _LARGEST_RATE))


@storable
@dataclass(frozen=True, repr=False)
class NegativeBinomial(_Events):
    """Counts with mean ``mu = exposure * exp(signal)`` and variance ``mu + mu**2 / size``.

    Parameters
    ----------
    size : float or pair of float, optional
        None estimates it, as ``irregular.size``. An infinite estimate means Poisson counts.
    exposure : str, optional
        As for `Poisson`.
    """

    size: Spec = None
    exposure: Hashable = None
    family = "negative_binomial"

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self).update(size=read_spec(self.size, "size", 1e-4))

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the size."""
        return [Parameter(f"{name}.size", 1e-4, inf, power=0, starts=(1, 20)).given(self.size)]

    def variance_function(self, size: Array, *dispersions: Array) -> tuple[Array | float, ...]:
        """Return the mean, and its square over the size."""
        return 0, 1, dispersions[0]

    def cdf(self, y: Array, signal: Array, size: Array, *dispersions: Array) -> Array:
        """Return an incomplete beta function."""
        mean = size * np.exp(signal)
        a = np.maximum(dispersions[0], 1e-9 / (1 + y))  # any less is Poisson to nine digits
        return 1 - special.betainc(y + 1, 1 / a, 1 / (1 + 1 / (a * mean)))

    def draw(
        self, rng: np.random.Generator, signal: Array, size: Array, *dispersions: Array
    ) -> Array:
        """Return Poisson counts whose means have gamma distributions."""
        a = np.maximum(dispersions[0], 1e-30)
        mean = rng.gamma(1 / a, a * size * np.exp(signal))
        return rng.poisson(np.fmin(mean, _LARGEST_RATE))


@storable
@dataclass(frozen=True, repr=False)
class Binomial(Density):
    """Successes in a known number of trials, whose log odds are the signal.

    Parameters
    ----------
    trials : str
        The column of ``exog`` with the number of trials.
    """

    trials: Hashable
    family, link = "binomial", LOGIT

    def __post_init__(self) -> None:
        if self.trials is None:
            raise ValueError("trials must name a column of exog")
        _check_column(self.trials, "trials")

    @property
    def size_column(self) -> Hashable:
        """That of the trials."""
        return self.trials

    def faults(self, y: Array, size: Array) -> dict[str, Array]:
        """Return what is no count, or is too large."""
        return _count_faults(y) | {"successes cannot exceed the trials": y > size}

    def variance_function(self, size: Array, *dispersions: Array) -> tuple[Array | float, ...]:
        """Return n p (1 - p)."""
        return 0, 1, -1 / np.maximum(size, 1)

    def cdf(self, y: Array, signal: Array, size: Array, *dispersions: Array) -> Array:
        """Return an incomplete beta function."""
        failures = np.maximum(size - y, 1)
        return np.where(y < size, special.betainc(failures, y + 1, special.expit(-signal)), 1)

    def draw(
        self, rng: np.random.Generator, signal: Array, size: Array, *dispersions: Array
    ) -> Array:
        """Return successes."""
        return rng.binomial(size.astype(np.int64), special.expit(signal))


@storable
@dataclass(frozen=True, repr=False)
class Gamma(Density):
    """Positive values with mean ``mu = exp(signal)`` and variance ``mu**2 / shape``.

    Parameters
    ----------
    shape : float or pair of float, optional
        None estimates it, as ``irregular.shape``, up to 1e8.
    """

    shape: Spec = None
    family, discrete = "gamma", False

    def __post_init__(self) -> None:
        vars(self).update(shape=read_spec(self.shape, "shape", 1e-3, 1e8))

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the shape."""
        return [Parameter(f"{name}.shape", 1e-3, 1e8, power=0, starts=(2, 50)).given(self.shape)]

    def faults(self, y: Array, size: Array) -> dict[str, Array]:
        """Return what is not positive."""
        return {"a gamma value must be positive": y <= 0}

    def variance_function(self, size: Array, *dispersions: Array) -> tuple[Array | float, ...]:
        """Return the squared mean over the shape."""
        return 0, 0, dispersions[0]

    def cdf(self, y: Array, signal: Array, size: Array, *dispersions: Array) -> Array:
        """Return an incomplete gamma function."""
        return special.gammainc(1 / dispersions[0], y * np.exp(-signal) / dispersions[0])

    def draw(
        self, rng: np.random.Generator, signal: Array, size: Array, *dispersions: Array
    ) -> Array:
        """Return positive values."""
        return rng.gamma(1 / dispersions[0], dispersions[0] * np.exp(signal))


@storable
@dataclass(frozen=True, repr=False)
class StudentT(Density):
    """The signal plus noise with heavy tails, so that an outlier barely moves the components.

    Parameters
    ----------
    df : float or pair of float, optional
        The degrees of freedom, at least 2.01. None estimates them, as ``irregular.df``. An
        infinite estimate means Gaussian noise.
    variance : float or pair of float, optional
        Of the noise, whose squared scale is ``variance * (df - 2) / df``. None estimates it.
    """

    df: Spec = None
    variance: Spec = None
    family, link, discrete = "student", IDENTITY, False

    def __post_init__(self) -> None:
        variance = read_spec(self.variance, "variance")
        if variance == 0:
            raise ValueError("StudentT needs a positive variance; for no noise, leave it out")
        vars(self).update(df=read_spec(self.df, "df", 2.01), variance=variance)

    def parameters(self, name: str) -> Sequence[Parameter]:
        """Return the variance and the degrees of freedom."""
        df = Parameter(f"{name}.df", 2.01, inf, power=0, starts=(3, 20))
        return [Parameter(name).given(self.variance), df.given(self.df)]

    def dispersions(self, coordinates: Array) -> Array:
        """Return the squared scale, and 1/df."""
        variance, tail = coordinates[..., 0], coordinates[..., 1]
        return np.stack([variance * (1 - 2 * tail), tail], axis=-1)

    def variance_function(self, size: Array, *dispersions: Array) -> tuple[Array | float, ...]:
        """Return a constant."""
        return dispersions[0] / (1 - 2 * dispersions[1]), 0, 0

    def cdf(self, y: Array, signal: Array, size: Array, *dispersions: Array) -> Array:
        """Return Student's distribution function."""
        return special.stdtr(_freedom(dispersions[1]), (y - signal) / np.sqrt(dispersions[0]))

    def draw(
        self, rng: np.random.Generator, signal: Array, size: Array, *dispersions: Array
    ) -> Array:
        """Return the signal plus noise."""
        noise = rng.standard_t(_freedom(dispersions[1]), signal.shape)
        return signal + np.sqrt(dispersions[0]) * noise


def _freedom(reciprocal: Array) -> Array:
    return 1 / np.maximum(reciprocal, 1e-12)
