"""Running pieces of work on threads, with a progress bar and a prompt answer to Ctrl-C."""

import os
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from .. import kernels
from .._types import Array, whole_number

Result = TypeVar("Result")

# A piece of a batch has about this many rows of a monthly model: enough to fill the lanes and
# dwarf Python's overhead, and few enough to stay in a few tens of megabytes.
_FEWEST_ROWS, _MOST_ROWS = 20_000, 150_000
_MOST_THREADS = 4096


def thread_count(threads: int | None) -> int:
    """Return the user's choice, or the number of cores that this process may run on."""
    if threads is not None:
        return whole_number(threads, "threads", most=_MOST_THREADS)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def progress_bar(total: int, unit: str, progress: bool | None) -> Any:
    """Return a bar that by default shows only after a while, and only to a person."""
    # In a notebook this import may warn of missing widgets, so leave it until it is needed.
    from tqdm.auto import tqdm

    if progress is None:
        return tqdm(total=total, unit=unit, disable=None, delay=2, leave=False)
    return tqdm(total=total, unit=unit, disable=not progress)


def split(length: Array, states: int, threads: int) -> list[slice]:
    """Cut series of these lengths into consecutive pieces of about equal work."""
    work = np.cumsum(length + 8) * max(1, (states / 16) ** 2)
    size = np.clip(work[-1] / threads, _FEWEST_ROWS, _MOST_ROWS)
    count = int(np.ceil(work[-1] / size))
    count += -count % threads * (count > 1)
    edges = np.searchsorted(work, work[-1] * np.arange(1, count) / count, side="right")
    edges = np.unique([0, *edges, len(length)]).tolist()
    return [slice(low, high) for low, high in zip(edges, edges[1:])]  # noqa: RUF007


def in_parallel(
    function: Callable[[slice], Result],
    pieces: Sequence[slice],
    threads: int,
    progress: bool | None,
    keep: Callable[[Result], Any] = lambda result: result,
) -> list[Any]:
    """Apply a function to each piece, and return what `keep` makes of each result in turn.

    The threads end with the call, which makes forks safe.
    """
    results, stop = [], threading.Event()
    with progress_bar(pieces[-1].stop, " series", progress) as bar:
        if threads == 1 or len(pieces) == 1:
            for piece in pieces:
                results.append(keep(function(piece)))
                bar.update(piece.stop - piece.start)
            return results
        pool = ThreadPoolExecutor(threads, initializer=kernels.stop_on, initargs=(stop,))
        try:
            for piece, result in zip(pieces, pool.map(function, pieces)):
                results.append(keep(result))
                bar.update(piece.stop - piece.start)
        finally:
            stop.set()
            pool.shutdown(cancel_futures=True)
    return results
