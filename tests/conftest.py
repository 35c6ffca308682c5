import os
import tracemalloc
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import settings

from stsmc import kernels

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which already fill the cores

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def reference_folder():
    """The folder of reference series, which are not part of the repository."""
    if not DATA.is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("../shared/data is absent")
    return DATA


@pytest.fixture(scope="session")
def reference_data(reference_folder):
    """Reads one of them."""
    return lambda name: pd.read_csv(reference_folder / f"{name}.csv", index_col=0)


@pytest.fixture
def peak():
    """Measures the most bytes that a call has allocated at once."""

    def measure(call):
        tracemalloc.start()
        try:
            call()
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    return measure


@pytest.fixture(params=kernels.instruction_sets())
def isa(request):
    kernels.set_instruction_set(request.param)
    yield request.param
    kernels.set_instruction_set(None)
