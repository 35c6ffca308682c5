"""The methods, against dense algebra and hierarchicalforecast."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from stsmc.aggregation.hierarchy.nodes import Nodes
from stsmc.aggregation.hierarchy.reconciliation import METHODS, Reconciler

NESTED = [[], ["a"], ["a", "b"], ["a", "b", "c"]]
CROSSED = [[], ["a"], ["c"], ["a", "b"], ["a", "c"], ["a", "b", "c"]]


def problem(levels, seed, steps=30):
    """Nodes, some of them only children, with their dense summing matrix and errors."""
    rng = np.random.default_rng(seed)
    keys = pd.DataFrame(rng.integers(0, 3, (18, 3)), columns=list("abc")).drop_duplicates()
    nodes, _ = Nodes.of(levels, [{name: pd.Index(keys[name]) for name in keys}])
    labels = pd.DataFrame(nodes.labels()).astype(float).to_numpy()
    leaves = labels[nodes.n_aggregates :]
    S = ((labels[:, None] == leaves) | np.isnan(labels[:, None])).all(axis=2).astype(float)
    shared = rng.normal(size=(len(leaves), steps)) + rng.normal(size=steps)
    errors = S @ shared + rng.normal(size=(len(S), steps))
    errors -= errors.mean(axis=1, keepdims=True)
    base = S @ rng.uniform(20, 50, (len(leaves), 3)) + rng.normal(size=(len(S), 3))
    return nodes, S, errors, base


def reconciler(nodes, errors, never_negative=False, usable=None):
    usable = np.ones(nodes.n_aggregates, dtype=bool) if usable is None else usable
    bounded = np.full(nodes.n_leaves, never_negative)
    return Reconciler(nodes, usable, np.mean(errors**2, axis=1), errors, bounded)


def shrunk_covariance(errors):
    steps, cov = errors.shape[1], errors @ errors.T / errors.shape[1]
    scaled, pairs = errors / np.sqrt(np.diag(cov))[:, None], ~np.eye(len(cov), dtype=bool)
    products = scaled[:, None] * scaled
    noise = products.var(axis=2, ddof=1) / steps
    share = min(noise[pairs].sum() / (products.mean(axis=2) ** 2)[pairs].sum(), 1)
    return np.where(pairs, (1 - share) * cov, cov)


@given(st.sampled_from([NESTED, CROSSED]), st.integers(0, 999), st.sampled_from([1e-9, 1, 1e9]))
def test_projections_equal_generalised_least_squares(levels, seed, unit):
    nodes, S, errors, base = problem(levels, seed)
    usable = np.random.default_rng(seed).random(nodes.n_aggregates) < 0.8
    kept = np.append(usable, np.ones(nodes.n_leaves, dtype=bool))
    covariances = {
        "identity": np.eye(len(S)),
        "structural": np.diag(S.sum(axis=1)),
        "variance": np.diag(np.mean(errors**2, axis=1)),
        "per-leaf": np.diag(np.mean(errors**2, axis=1) / S.sum(axis=1)),
        "shrunk": shrunk_covariance(errors),
    }
    for method, W in covariances.items():
        weighted = np.linalg.solve(W[np.ix_(kept, kept)], S[kept]).T
        expected = np.linalg.solve(weighted @ S[kept], weighted @ base[kept])
        found = reconciler(nodes, unit * errors, usable=usable).means(method, unit * base)
        assert_allclose(nodes.summed(found), unit * S @ expected, rtol=1e-9)


@pytest.mark.parametrize("method", [method for method in METHODS if method != "per-leaf"])
def test_the_methods_equal_those_of_hierarchicalforecast(method):
    peers = pytest.importorskip("hierarchicalforecast.methods")
    nodes, S, errors, base = problem(NESTED, 0)
    names = {"identity": "ols", "structural": "wls_struct", "variance": "wls_var"}
    if method == "bottom-up":
        expected = peers.BottomUp().fit_predict(S, base)
    elif method == "top-down":
        tags = {name: np.arange(len(S))[rows] for name, rows in zip(nodes.names, nodes.rows)}
        expected = peers.TopDown("forecast_proportions").fit_predict(S, base, tags)
    else:
        peer = peers.MinTrace(names.get(method, "mint_shrink"))
        expected = peer.fit_predict(S, base, errors + 1e-5, 0 * errors)  # it refuses a mean of 0
    found = nodes.summed(reconciler(nodes, errors, True).means(method, base))
    assert_allclose(found, expected["mean"], rtol=1e-7)


@given(st.sampled_from([NESTED, CROSSED]), st.sampled_from(METHODS), st.integers(0, 999))
def test_negative_leaves_are_raised_without_moving_the_total(levels, method, seed):
    nodes, S, errors, _ = problem(levels, seed)
    rng = np.random.default_rng(seed)
    base = S @ rng.exponential(size=(nodes.n_leaves, 4)) ** 3 * rng.uniform(0.3, 1.7, (len(S), 4))
    errors[-1] = base[-1] = 0
    found = reconciler(nodes, errors, True).means(method, base)
    assert (found >= 0).all() and (found[-1] == 0).all()
    free = reconciler(nodes, errors).means(method, base)
    assert_allclose(found.sum(axis=0), free.sum(axis=0).clip(0))


@pytest.mark.parametrize("method", METHODS[:-1])
def test_errors_pass_through_the_derivative_of_the_means(method):
    nodes, _, errors, base = problem(NESTED, 1)
    methods, base = reconciler(nodes, errors, True), nodes.summed(base[-nodes.n_leaves :, :1])
    moved = methods.means(method, base + 1e-6 * errors) - methods.means(method, base)
    assert_allclose(methods.errors({method: 1.0}, errors, base), moved / 1e-6, atol=1e-5)
