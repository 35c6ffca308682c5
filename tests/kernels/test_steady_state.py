"""Reusing repeated gains, and collapsing the diffuse columns, against the plain filter."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from stsmc.kernels import System, Term, run

from systems import covariance

N = 1500
OUTPUTS = ("prediction", "predicted", "filtered", "final_state")


def system(seed, late_change):
    """Matrices that go round a cycle, or whose noise instead jumps near the end."""
    rng = np.random.default_rng(seed)
    m, p, cycle = 2 + 2 * seed, 1 + seed % 2, 1 + seed % 3
    H = covariance(rng, p) * (1 + 99 * (np.arange(N) > N - 50))[:, None, None]
    matrices = {
        "Z": rng.normal(size=(cycle, p, m)),
        "H": H if late_change else H[0],
        "T": np.linalg.qr(rng.normal(size=(m, m)))[0],
        "Q": covariance(rng, m, steps=(2,)),
        "c": rng.normal(size=(7, m)),
        "A": np.eye(m),
        "W": np.eye(m),
    }
    return System(
        [Term(*item) for item in matrices.items()], states=m, series=p, diffuse=m, watched=m
    ), p


@pytest.mark.parametrize("gaps", [[], [N - 1], [700, 701, 1203], slice(400, None, 97)])
@pytest.mark.parametrize("late_change", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_they_change_nothing(seed, late_change, gaps, isa):
    model, p = system(seed, late_change)
    y = np.random.default_rng(0).normal(size=(N, p))
    y[gaps, -1] = np.nan
    # The smoother's forward pass takes no shortcut.
    plain, out = (
        run(task, model, y, outputs=OUTPUTS, full_cov=True) for task in ("smooth", "filter")
    )
    for summary in (out.pop("summary"), run("loglik", model, y)["summary"]):
        assert_allclose(summary["loglik"], plain["summary"]["loglik"], rtol=1e-11)
        assert summary["regular"] == plain["summary"]["regular"]
    for name, found in out.items():
        assert_allclose(found, plain[name], rtol=1e-9, atol=1e-9)


def test_the_filter_does_reach_a_steady_state():
    model, p = system(1, False)
    cov = run("filter", model, np.ones((N, p)), full_cov=True)["filtered_cov"]
    assert (cov[-60:-54] == cov[-120:-114]).all()


def test_slow_convergence_is_not_taken_for_a_steady_state():
    terms = [Term(name, [[value]]) for name, value in zip("ZHTQA", (1, 1, 1, 1e-13, 1))]
    model, y = (
        System(terms, states=1, diffuse=1, prompt=1),
        np.random.default_rng(0).normal(size=(200_000, 1)),
    )
    found = [run("loglik", model, y, method=m)["summary"]["loglik"] for m in ("standard", "sqrt")]
    assert_allclose(*found, rtol=1e-13)
