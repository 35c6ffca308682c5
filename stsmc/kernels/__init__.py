"""The C core from Python: arrays in and out, with shapes checked and the GIL released.

``stsmc.h`` defines the model, the terms that describe it and every output. Everything named
here is public, and importing it loads neither pandas nor SciPy.
"""

from ._core import (
    MAX_DIMENSION,
    Differenced,
    FilterError,
    NewtonSearch,
    Regressor,
    Stationary,
    Status,
    System,
    Term,
    concentrate,
    instruction_set,
    instruction_sets,
    laplace,
    log_density,
    memory_limit,
    run,
    set_instruction_set,
    set_memory_limit,
    stop_on,
    triangularise,
)

__all__ = [
    "MAX_DIMENSION",
    "Differenced",
    "FilterError",
    "NewtonSearch",
    "Regressor",
    "Stationary",
    "Status",
    "System",
    "Term",
    "concentrate",
    "instruction_set",
    "instruction_sets",
    "laplace",
    "log_density",
    "memory_limit",
    "run",
    "set_instruction_set",
    "set_memory_limit",
    "stop_on",
    "triangularise",
]
