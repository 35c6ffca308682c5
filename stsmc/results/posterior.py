"""Draws of the parameters given the data, over which forecasts can be averaged.

An estimated variance is often zero when the true one is not, and no expansion around that
estimate can widen an interval enough. So a Metropolis sampler explores the likelihood itself.
It moves standard deviations, of either sign, and so has no boundary at zero. The prior of
each is nearly uniform in its log, from a tenth of its usual share of the one-step error to three
times that share; it is flat below and thin above. Other parameters are uniform within bounds.
"""

import numpy as np

from .._types import Array
from ..estimation.likelihood import pull_back
from .kalman import FilterRun

_CHAINS = 64
_KEPT_STEPS = (32, 48)  # the chains start from a normal approximation, and so need few steps
DRAWS = _CHAINS * len(_KEPT_STEPS)


class _Posterior:
    """The log density of each of a run's problems, in the sampler's coordinates."""

    def __init__(self, run: FilterRun) -> None:
        self.run, self.space, self.rows = run, run.structure.search, run.rows()
        self.squared = self.space.power == 1
        self.estimate = run.structure.to_search(np.atleast_2d(run.values))
        variance = run.predictions()[1]
        typical = self.rows.means(np.where(np.isfinite(variance), variance, np.nan)).max(axis=1)
        regressors = self.rows.means(self.rows.x**2)
        self.scales = np.column_stack(
            [
                np.sqrt(p.size * typical / (1 if p.column is None else regressors[:, p.column]))
                if p.power
                else np.full(len(typical), p.starts[1] - p.starts[0])
                for p in self.space.free
            ]
        )

    def to_search(self, u: Array) -> Array:
        """Return the coordinates of the search."""
        return np.where(self.squared, u**2, u)

    def __call__(self, u: Array) -> Array:
        """Evaluate points in shape (problems, chains, coordinates)."""
        space, x = self.space, self.to_search(u).reshape(-1, u.shape[-1])
        rows = self.rows.take(np.arange(len(u)).repeat(u.shape[1]))
        weights = space.weights(np.clip(x, space.lower, space.upper))
        out = rows.run("loglik", self.run.structure.system, weights, method=self.run.method)
        loglik, inside = out["summary"]["loglik"], (space.lower <= x) & (x <= space.upper)
        feasible = inside.all(axis=1) & np.isfinite(loglik) & (out["summary"]["exact"] == 0)
        z = np.abs(u / self.scales[:, None])[..., space.power > 0]
        prior = -np.log((0.1 + z) * (3 + z)).sum(axis=-1)
        return np.where(feasible, loglik, -np.inf).reshape(prior.shape) + prior

    def approximation(self) -> tuple[Array, Array]:
        """Return the estimate, and a factor of the covariance of a normal approximation."""
        x, structure = self.estimate, self.run.structure
        u = np.where(self.squared, np.sqrt(np.abs(x)), x)
        out = self.run("score", outputs=["score", "information"])
        bend, out = structure.curvature(x, out), pull_back(self.space, x, out)
        information, score = np.nan_to_num(out["information"] + bend), np.nan_to_num(out["score"])
        # At a variance of zero the likelihood falls like score u^2 - information u^4 / 2.
        at_zero = 2 * np.abs(score) + np.sqrt(np.abs(np.einsum("bii->bi", information)))
        slopes = np.where(self.squared, 2 * u, 1) * self.scales
        curvature = information * slopes[:, :, None] * slopes[:, None, :]
        curvature += np.eye(u.shape[1]) * (2 + self.squared * at_zero * self.scales**2)[:, None]
        values, vectors = np.linalg.eigh(curvature)
        root = vectors / np.sqrt(np.maximum(values, 1))[:, None] @ vectors.swapaxes(1, 2)
        return u, root * self.scales[:, None]


@np.errstate(all="ignore")
def parameter_draws(run: FilterRun) -> Array:
    """Return `DRAWS` values for ``run.values``, along a first axis.

    The random numbers are fixed, and are the same for every problem.
    """
    density, rng = _Posterior(run), np.random.default_rng(0)
    centre, root = density.approximation()
    centre, size = centre[:, None], centre.shape[1]
    u = centre + rng.standard_normal((_CHAINS, size)) @ root
    u = np.where(np.isfinite(density(u))[..., None], u, centre)
    value, kept = density(u), []
    for step in range(1, _KEPT_STEPS[-1] + 1):
        # Steps of several lengths, since the tails are much wider than the approximation's.
        stride = 2.4 / np.sqrt(size) * rng.lognormal(0, 0.6, (_CHAINS, 1))
        proposal = u + stride * rng.standard_normal((_CHAINS, size)) @ root
        proposed = density(proposal)
        accepted = proposed - value > -rng.exponential(size=_CHAINS)
        u, value = np.where(accepted[..., None], proposal, u), np.where(accepted, proposed, value)
        if step in _KEPT_STEPS:
            kept.append(density.to_search(u).swapaxes(0, 1))
    x = np.concatenate(kept).reshape(-1, size)
    return run.structure.to_parameters(x).reshape(DRAWS, *run.values.shape)
