from collections.abc import Iterable, Sequence
from threading import Event
from typing import Any, NamedTuple

from numpy.typing import ArrayLike, NDArray

MAX_DIMENSION: int

class Status:
    OK: int
    INFINITE_DATA: int
    OUT_OF_RANGE: int
    INDEFINITE: int
    IMPOSSIBLE: int
    NO_DERIVATIVE: int
    OUTSIDE_SUPPORT: int
    UNBOUNDED: int
    NO_MODE: int

class FilterError(ValueError):
    status: int
    time: int
    def __init__(self, status: int, time: int, method: str = "standard") -> None: ...

class Term(NamedTuple):
    matrix: str
    value: Any = None
    row: Any = None
    col: Any = None
    weight: int | None = None
    column: int = 0

class Regressor(NamedTuple):
    value: ArrayLike | None = None
    column: int = 0
    variance: float | None = None
    weight: int | None = None
    frequency: float = 0.0
    phase: float = 0.0

class Stationary(NamedTuple):
    transition: ArrayLike
    covariance: ArrayLike
    loading: ArrayLike
    filter: ArrayLike

class Differenced(NamedTuple):
    difference: ArrayLike
    autocovariance: ArrayLike
    constant: float = 0.0
    regressors: Sequence[Regressor] = ()
    parts: Sequence[Stationary] = ()

class System:
    @property
    def differenced(self) -> Differenced | None: ...
    def __init__(
        self,
        terms: Iterable[Term],
        *,
        states: int,
        series: int = 1,
        diffuse: int = 0,
        prompt: int = 0,
        weights: int = 0,
        watched: int = 0,
        shocks: int = 0,
        differenced: Differenced | None = None,
    ) -> None: ...

class NewtonSearch:
    x: NDArray[Any]
    value: NDArray[Any]
    target: NDArray[Any]
    trial: NDArray[Any]
    progress: NDArray[Any]
    def __init__(
        self, starts: NDArray[Any], lower: ArrayLike, upper: ArrayLike, reach: ArrayLike
    ) -> None: ...
    def step(
        self,
        which: NDArray[Any],
        x: NDArray[Any],
        value: NDArray[Any],
        score: NDArray[Any],
        information: NDArray[Any],
        secant_below: float = 0,
        accumulate: bool = False,
    ) -> None: ...

def concentrate(
    summary: NDArray[Any],
    power: NDArray[Any] | None,
    x: NDArray[Any] | None = None,
    score: NDArray[Any] | None = None,
    d_squares: NDArray[Any] | None = None,
    information: NDArray[Any] | None = None,
) -> NDArray[Any]: ...
def run(
    task: str,
    system: System,
    y: NDArray[Any],
    weights: NDArray[Any] | None = None,
    *,
    outputs: Sequence[str] | None = None,
    x: NDArray[Any] | None = None,
    start: ArrayLike | None = None,
    length: ArrayLike | None = None,
    centre: NDArray[Any] | None = None,
    origin: int = 0,
    method: str = "standard",
    layout: str | None = None,
    general: bool = False,
    full_cov: bool = False,
    check: bool = True,
    dry: bool = False,
) -> dict[str, NDArray[Any]]: ...
def laplace(
    family: str,
    system: System,
    y: NDArray[Any],
    weights: NDArray[Any] | None = None,
    *,
    dispersions: Sequence[tuple[float, int | None]] = (),
    column: int | None = None,
    outputs: Sequence[str] = ("mode",),
    guess: NDArray[Any] | None = None,
    x: NDArray[Any] | None = None,
    start: ArrayLike | None = None,
    length: ArrayLike | None = None,
    centre: NDArray[Any] | None = None,
    origin: int = 0,
    method: str = "standard",
    layout: str | None = None,
    check: bool = True,
) -> dict[str, NDArray[Any]]: ...
def log_density(
    family: str,
    y: NDArray[Any],
    signal: NDArray[Any],
    size: NDArray[Any],
    dispersions: NDArray[Any],
    derivatives: bool = False,
) -> NDArray[Any]: ...
def triangularise(matrix: ArrayLike) -> NDArray[Any]: ...
def instruction_sets() -> tuple[str, ...]: ...
def instruction_set() -> str: ...
def set_instruction_set(name: str | None) -> None: ...
def memory_limit() -> int: ...
def set_memory_limit(n_bytes: float) -> None: ...
def stop_on(event: Event | None) -> None: ...
