"""The models that are tried on counts, which differ in how the log of the rate moves."""

from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._types import Array
from ...components.arma import ARMA
from ...components.families import NegativeBinomial
from ...components.trend import Level, Slope
from ...model import assembler_of
from ...nongaussian.run import LaplaceRun

_MODEL = Level() + Slope(damping=None) + ARMA(1) + NegativeBinomial(exposure="exposure")
LEVEL, SLOPE, DAMPING, PASSING, DECAY, SIZE = range(6)  # its parameters


class Candidate(NamedTuple):
    """One way for the log rate to move.

    Attributes
    ----------
    trend : str
    speed : float
        From 0, for a level that remembers the whole sample, to 1, for one that remembers a step.
    slope : float
        The change in the log rate that a typical slope makes over the sample.
    passing, decay : float
        The variance of an autoregression, over the noise's on the log scale, and its coefficient.
    dense, sparse : float
        Its prior weight where zeros are rare, and where demand is intermittent.
    """

    trend: str
    speed: float
    slope: float = 0.0
    passing: float = 0.0
    decay: float = 0.0
    dense: float = 0.1
    sparse: float = 0.1

    @property
    def fades(self) -> bool:
        """Whether the rate is expected to fall, as unsteady demand for an item mostly does."""
        return self.speed > 0.5


# Chosen on hold-outs from training data, and on thinned and simulated series: docs/accuracy.md.
CANDIDATES = [
    Candidate("level", 0.0, dense=1.0, sparse=0.5),
    Candidate("level", 0.3, dense=1.0, sparse=0.5),
    Candidate("level", 0.55, dense=1.0, sparse=4.0),
    Candidate("level", 0.75, dense=0.5, sparse=2.0),
    Candidate("level", 1.0, dense=0.1, sparse=0.1),
    Candidate("drift", 0.0, slope=0.7, dense=1.0, sparse=0.5),
    Candidate("drift", 0.4, slope=0.7, dense=1.0, sparse=0.5),
    Candidate("drift", 0.0, slope=2.5, dense=0.3),
    Candidate("reverting", 0.15, passing=0.3, decay=0.6, dense=0.2),
    Candidate("reverting", 0.15, passing=0.2, decay=0.9, dense=0.2),
    Candidate("reverting", 0.4, passing=0.3, decay=0.7, dense=0.2),
    Candidate("reverting", 0.3, passing=1.2, decay=0.85, dense=0.2),
]
_FASTEST = 0.5  # the level's variance over the noise's, at a speed of one
_SLOPE_MEMORY = 0.15  # how far a slope decays over the length of the sample
_TRUST = 0.7  # the power of the likelihood
_FEW_EVENTS = 20  # with no more counts above zero, it is trusted half as much
_LEAST_WEIGHT = 0.02
_SPEED, _SLOPE, _PASSING, _DECAY, _DENSE, _SPARSE = np.array([each[1:] for each in CANDIDATES]).T


def parameters(steps: Array, noise: Array, size: Array) -> Array:
    """Return those of `_MODEL`, in shape (series, candidates, parameters)."""
    span, noise = np.maximum(steps, 10)[:, None], noise[:, None]
    level = noise * (_FASTEST * span**2) ** _SPEED / span**2
    damping = np.minimum(1 - _SLOPE_MEMORY / span, 0.999)
    trend = level, (_SLOPE / span) ** 2 * (1 - damping**2), damping
    rest = noise * _PASSING * (1 - _DECAY**2), _DECAY, size[:, None]
    return np.stack(np.broadcast_arrays(*trend, *rest), axis=-1)


def weigh(loglik: Array, events: Array, sparsity: Array, average: bool) -> Array:
    """Return the weights that some log-likelihoods earn, with a row a series."""
    trust = _TRUST * events / (events + _FEW_EVENTS)
    prior = np.log(_DENSE) + np.outer(sparsity, np.log(_SPARSE / _DENSE))
    weights = softmax(trust[:, None] * np.nan_to_num(loglik, nan=-1e100) + prior, axis=1)
    top = np.arange(len(CANDIDATES)) == weights.argmax(axis=1, keepdims=True)
    weights *= weights >= _LEAST_WEIGHT if average else top
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def run_of(y: Array, exposure: Array, length: Array, values: Array) -> LaplaceRun:
    """Return the run of `_MODEL` on stretches of some lengths, each with its own parameters."""
    structure, centre = assembler_of(_MODEL).structure(), np.zeros((len(length), 1))
    x = np.column_stack([exposure, np.zeros(len(y))])
    return LaplaceRun(structure, y[:, None], x, centre, values, "standard", length=length)
