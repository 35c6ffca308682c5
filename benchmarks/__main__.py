"""python -m benchmarks [name ...] prints each benchmark's table; with no name, all of them."""

import os
import sys
import warnings
from importlib import import_module

# Before any peer loads: two threads for batches, and none that fight them inside BLAS.
os.environ.update(OMP_NUM_THREADS="2", OPENBLAS_NUM_THREADS="1")

NAMES = [
    "likelihood",
    "speed",
    "batches",
    "optima",
    "auto_speed",
    "engine",
    "accuracy",
    "threads",
    "scale",
    "update",
    "long",
    "joint",
    "power",
    "periodic",
    "hierarchy",
    "hierarchy_others",
    "hierarchy_coverage",
    "hierarchy_scale",
    "calibration",
    "calibration_aggregation",
    "auto",
    "frequent",
    "weather",
    "frequent_speed",
    "counts",
    "counts_speed",
    "impact",
    "impact_speed",
]


def main():
    from .harness import machine

    names = sys.argv[1:] or NAMES
    if unknown := set(names) - set(NAMES):
        sys.exit(f"there is no benchmark {min(unknown)!r}; choose from {', '.join(NAMES)}")
    warnings.simplefilter("ignore")
    print(machine())
    for name in names:
        print(f"\n## {name}\n", flush=True)
        import_module(f".{name}", __package__).main()


if __name__ == "__main__":
    main()
