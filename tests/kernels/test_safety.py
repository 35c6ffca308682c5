"""No call may leave its memory. CI repeats these under the sanitizers."""

import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest

from stsmc import kernels
from stsmc.kernels import Differenced, Regressor, Stationary, System, Term, run

OUTPUTS = {
    "loglik": [],
    "score": ["score", "information"],
    "filter": ["prediction", "predicted", "filtered", "final_state"],
    "smooth": ["prediction", "filtered", "final_state", "smoothed", "error", "shock"],
    "derivatives": ["score", "information", "prediction", "d_prediction"],
    "simulate": ["prediction", "predicted"],
}
LEVEL = [Term(name, [[1.0]]) for name in "ZHTQA"]


def random_call(rng):
    """Arguments that are mostly consistent, with now and then a wrong size or a wild value."""

    def near(size):
        return int(size + rng.choice([-1, 1, 40])) if rng.random() < 0.004 else int(size)

    def values(*shape):
        array = rng.normal(size=[max(near(size), 0) for size in shape])
        if array.size and rng.random() < 0.02:
            array.flat[rng.integers(array.size)] = rng.choice([np.nan, np.inf, 1e300, 0])
        return array

    m, p = int(rng.choice([0, 1, 2, 3, 4, 5, 7, 8, 9, 17])), int(rng.integers(1, 4))
    d, (k, w, g) = int(rng.integers(m + 1)), rng.integers(0, 6, 3).tolist()
    shapes = {"Z": (p, m), "H": (p, p), "A": (m, d), "W": (w, m), "G": (g, m), "d": (p, 1)}
    shapes |= {"T": (m, m), "Q": (m, m), "P1": (m, m), "c": (m, 1), "a1": (m, 1)}
    weighted = ["H", "T", "Q", "P1"] if rng.random() < 0.7 else list(shapes)
    terms = []
    for name in rng.choice(list(shapes), rng.integers(25)).tolist():
        rows, cols = shapes[name]
        weight = near(rng.integers(k)) if k and name in weighted and rng.random() < 0.5 else None
        steps = [(), (3,)][rng.integers(2)]
        if rng.random() < 0.3 or not rows * cols:
            value = values(*steps, *((rows,) if name in ("d", "c", "a1") else (rows, cols)))
            if name in ("H", "Q", "P1") and value.shape[-1] == value.shape[-2]:
                value = np.nan_to_num(value).clip(-9, 9) @ np.nan_to_num(value).clip(
                    -9, 9
                ).swapaxes(-1, -2)
            terms.append(Term(name, value, weight=weight))
            continue
        count, moves = rng.integers(5), (2,) if name in ("Z", "Q", "W", "G") else ()
        row = rng.integers(max(near(rows), 1), size=(*moves[: name == "Q"], count))
        col = rng.integers(max(near(cols), 1), size=(*moves, count))
        col = row if name in ("H", "Q", "P1") and rng.random() < 0.8 else col
        value = None if rng.random() < 0.2 else np.abs(values(*steps, count))
        terms.append(Term(name, value, row, col, weight, near(rng.integers(3))))
    sizes = {"states": m, "series": p, "diffuse": d, "prompt": int(rng.integers(d + 1))}
    sizes |= {"weights": k, "watched": w, "shocks": g}
    task, n, problems = str(rng.choice(list(OUTPUTS))), rng.integers(40), rng.choice([1, 2, 9])
    y = values(n, p + m * (task == "simulate"))
    y[rng.random(y.shape) < 0.1] = np.nan
    start = rng.integers(n + 1, size=problems)
    options = {
        "outputs": [name for name in OUTPUTS[task] if rng.random() < 0.7],
        "x": np.abs(values(n, 6)),
        "start": [near(at) for at in start],
        "length": [near(rng.integers(n - at + 1)) for at in start],
        "centre": values(problems, p),
        "origin": int(rng.integers(-9, 9)),
        "method": str(rng.choice(["standard", "sqrt"])),
        "layout": [None, "lanes", "rows"][rng.integers(3)],
        "full_cov": bool(rng.integers(2)),
    }
    return (
        task,
        terms,
        {name: near(size) for name, size in sizes.items()},
        y,
        np.abs(values(problems, k)),
        options,
    )


def test_random_shapes_run_or_are_refused(isa):
    rng, ran, refused = np.random.default_rng(len(isa)), 0, 0
    for _ in range(1500):
        task, terms, sizes, y, weights, options = random_call(rng)
        try:
            out = run(task, System(terms, **sizes), y, weights, **options, check=False)
        except ValueError:
            refused += 1
        else:
            ran += 1
            summary = out["summary"]
            assert np.isfinite(summary["loglik"][summary["status"] == kernels.Status.OK]).all()
    assert ran > 1000 and refused > 50


def random_form(rng, k):
    """A differenced form of any shape, which need not describe a model."""
    d, r = int(rng.choice([0, 1, 2, 3, 5, 13, 70])), rng.integers(1, 5, rng.integers(3))
    filters = rng.normal(size=(k + 1, d + 1)) * (rng.random((k + 1, 1)) < 0.8)
    parts = [
        Stationary(
            0.03 * np.tril(rng.normal(size=(k + 1, size, size)), 1),
            0.03 * rng.random((k + 1, size)),
            rng.random(size),
            rng.normal(size=d + 1) * (rng.random(d + 1) < 0.5),
        )
        for size in r
    ]
    sources = [{"value": rng.normal(size=17)}, {"frequency": 0.1}, {"column": 0}, {"column": 1}]
    priors = [{}, {"variance": 1}, {"variance": 1, "weight": k - 1 if k else None}]
    regressors = [
        Regressor(**sources[i % 4], **priors[rng.integers(3) if i < 4 else 1])
        for i in range(rng.choice([0, 1, 4, 11]))
    ]
    table = [np.correlate(row, row, "full")[d:] for row in filters]
    form = Differenced(np.append(1, rng.integers(-1, 2, d)), table, 0, regressors, parts)
    diffuse = d + sum(regressor.variance is None for regressor in regressors)
    states = d + len(regressors) + int(r.sum())
    return System([], states=states, diffuse=diffuse, weights=k, differenced=form)


def test_random_differenced_forms_run(isa):
    rng, used = np.random.default_rng(len(isa)), 0
    for _ in range(150):
        k, n, problems = int(rng.integers(10)), rng.choice([3, 90, 700]), rng.choice([1, 2, 9])
        y = np.where(rng.random((n, 1)) < rng.choice([0, 0.01, 0.1]), np.nan, rng.random((n, 1)))
        start, task = rng.integers(n // 2, size=problems), str(rng.choice(["loglik", "score"]))
        out = run(
            task,
            random_form(rng, k),
            y,
            rng.random((problems, k)),
            outputs=[*OUTPUTS[task], "differenced"],
            x=rng.normal(size=(n, 2)),
            start=start,
            length=rng.integers(n - start + 1),
            layout=str(rng.choice(["lanes", "rows"])),
            check=False,
        )
        used += out["differenced"].sum()
        for name in OUTPUTS[task]:
            assert np.isfinite(out[name][out["differenced"]]).all()
        assert np.isfinite(out["summary"]["loglik"][out["differenced"]]).all()
    assert used > 100


@pytest.mark.parametrize(
    "call",
    [
        lambda s, y: run("loglik", None, y),
        lambda s, y: run("loglik", s, None),
        lambda s, y: run("loglik", s, y[::2]),
        lambda s, y: run("loglik", s, y.astype("f4")),
        lambda s, y: run("loglik", s, y, start=[2**62], length=[2**62]),
        lambda s, y: run("loglik", s, y, start=[0.5]),
        lambda s, y: run("loglik", s, y, start=[]),
        lambda s, y: run("loglik", s, y, origin=-(2**63)),
        lambda s, y: run("loglik", s, y, outputs=["smoothed"]),
        lambda s, y: run("loglik", s, y, method="fast"),
        lambda s, y: run("fly", s, y),
        lambda s, y: run("loglik", System([Term("Z", None, [0], [0], column=2**62)], states=1), y),
        lambda s, y: run("loglik", System([Term("T", 1, [[0], [1]], [0])], states=2), y),
        lambda s, y: System([Term("Z", 1, [0], [2**32])], states=1),
        lambda s, y: System([Term("Z", 1, [0], [0], weight=0)], states=1),
        lambda s, y: System([], states=10**6),
        lambda s, y: System.__new__(System),
        lambda s, y: kernels.triangularise([[np.nan]]),
        lambda s, y: kernels.set_instruction_set("mmx"),
    ],
)
def test_bad_calls_raise(call):
    with pytest.raises((ValueError, TypeError)):
        call(System(LEVEL, states=1, diffuse=1), np.ones((6, 1)))


def test_a_run_past_the_memory_limit_is_refused_before_it_allocates(peak):
    system, y = System([], states=4000, watched=4000), np.ones((100_000, 1))

    def refused():
        with pytest.raises(MemoryError, match="set_memory_limit"):
            run("smooth", system, y)

    assert peak(refused) < 100_000


def test_a_worker_can_be_stopped():
    kernels.stop_on(event := threading.Event())
    event.set()
    try:
        with pytest.raises(KeyboardInterrupt):
            run("loglik", System(LEVEL, states=1, diffuse=1), np.ones((6, 1)))
    finally:
        kernels.stop_on(None)


def test_errors_pickle():
    error = pickle.loads(pickle.dumps(kernels.FilterError(kernels.Status.INDEFINITE, 7)))
    assert error.time == 7 and "at step 7" in str(error)


def test_the_import_is_light_and_obeys_the_environment(monkeypatch):
    monkeypatch.setenv("STSMC_ISA", "baseline")
    code = "import sys, stsmc.kernels as k; "
    code += "print(k.instruction_set(), {'pandas', 'scipy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "baseline set()\n"
