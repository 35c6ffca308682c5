"""The time of one impact analysis, beside the ports of CausalImpact that are installed."""

from functools import partial
from importlib.util import find_spec

import numpy as np

import stsmc as sts

from .harness import duration, header, race, row
from .impact import bsts, for_a_port, ours, simulated


def pycausalimpact(*case):
    from causalimpact import CausalImpact

    return CausalImpact(*for_a_port(*case))


def main():
    rng = np.random.default_rng(0)
    cases = [simulated(rng) for _ in range(5)]
    model = sts.Level() + sts.Seasonal(7, variance=0) + sts.Irregular()
    methods = {"stsmc": ours, "stsmc, model given": lambda *c: sts.impact(*c, model=model).table}
    if find_spec("causal_impact"):
        methods["bsts-causalimpact"] = bsts
        methods["bsts-causalimpact, with seasons"] = partial(bsts, seasons=True)
    if find_spec("causalimpact"):
        methods["pycausalimpact"] = pycausalimpact
    calls = {name: lambda f=f: [f(*case) for case in cases] for name, f in methods.items()}
    times = race(calls, rounds=4)[0]
    header("400 days and five controls", "Time", "Over stsmc's")
    for name, seconds in times.items():
        row(name, duration(seconds / len(cases)), f"{seconds / times['stsmc']:.2g}x")
