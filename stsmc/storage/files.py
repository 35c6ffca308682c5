"""Saving results in a versioned format that runs no code when it is loaded.

This module turns results into JSON and arrays, and back; docs/storage.md has the details.
Only the classes registered here can be rebuilt from it.
"""

import dataclasses
import datetime
import os
from collections.abc import Callable, Mapping
from typing import Any, Literal, Self, TypeVar

import numpy as np
import pandas as pd
from pandas.tseries.offsets import BaseOffset

from .._types import Array, whole_number
from ..data.calendar import Calendar
from ..data.forgotten_sample import ForgottenSample
from ..data.panel import Panel
from ..data.sample import Sample
from .archive import Archive, write_archive
from .checks import check

FORMAT = 2
_Class = TypeVar("_Class", bound=type)

_CLASSES: dict[str, type] = {}


def storable(cls: _Class) -> _Class:
    """Register a dataclass, or a subclass of `Storable`."""
    if _CLASSES.get(cls.__name__, cls).__module__ != cls.__module__:
        raise TypeError(f"files name a class by its name alone, and {cls.__name__} is taken")
    _CLASSES[cls.__name__] = cls
    return cls


storable(Calendar)
storable(Panel)
storable(Sample)
storable(ForgottenSample)


class Storable:
    """A result that can be saved and pickled, as the arguments that rebuild it."""

    def _arguments(self) -> dict[str, Any]:
        raise NotImplementedError

    @classmethod
    def _rebuild(cls, **arguments: Any) -> Self:
        return cls(**arguments)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a file that `stsmc.load` reads. It appears whole, or not at all."""
        arrays: list[Array] = []
        contents = {"stsmc": FORMAT, "result": _encode(self, arrays)}
        write_archive(path, contents, arrays)

    def _verify(self) -> None:
        """Raise any error if what was rebuilt from a file does not hold together."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (type(self), self._arguments())


def _rebuild(cls: type, arguments: dict[str, Any]) -> Any:
    return cls._rebuild(**arguments) if issubclass(cls, Storable) else cls(**arguments)


def _arguments_of(value: Any) -> dict[str, Any]:
    if isinstance(value, Storable):
        return value._arguments()
    if isinstance(value, Sample):
        return value.arguments()
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}


def load(path: str | os.PathLike[str]) -> Any:
    """Read a result that was written by its ``save`` method. No code in the file is run.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    object
        A result of the class that was saved.

    Raises
    ------
    ValueError
        If the file is damaged, is not one of stsmc's, or has a newer format.
    """
    with open(path, "rb") as file:
        try:
            archive = Archive(file)
            contents = archive.contents()
            if whole_number(contents["stsmc"], "the format") <= FORMAT:
                result = _decode(contents["result"], archive)
                if not isinstance(result, Storable):
                    raise TypeError("it holds no result")
                return result
        except Exception as error:
            raise ValueError(f"{path} is damaged, or was not saved by stsmc: {error}") from error
    raise ValueError(
        f"{path} has the newer format {contents['stsmc']}, and this version of stsmc reads "
        f"formats up to {FORMAT}; upgrade stsmc"
    )


def _encode(value: Any, arrays: list[Array]) -> Any:
    """Return JSON's own values as they are, and any other as {kind: description}."""
    if isinstance(value, np.generic):
        value = pd.Timestamp(value) if isinstance(value, np.datetime64) else value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list):
        return [_encode(item, arrays) for item in value]
    if isinstance(value, np.ndarray):
        arrays.append(value)
        return {"array": len(arrays) - 1}
    kind, description = _describe(value)
    return {kind: _encode(description, arrays)}


def _describe(value: Any) -> tuple[str, Any]:
    if isinstance(value, tuple):
        return "tuple", list(value)
    if isinstance(value, Mapping):
        return "dict", [list(item) for item in value.items()]
    if isinstance(value, pd.Period):
        return "period", [value.ordinal, value.freqstr]
    if isinstance(value, datetime.datetime):
        stamp = pd.Timestamp(value)
        zone = stamp.tz and (getattr(stamp.tz, "key", None) or getattr(stamp.tz, "zone", None))
        return "timestamp", [stamp.isoformat(), zone or _dateutil_zone(stamp.tz), stamp.unit]
    if isinstance(value, datetime.date | datetime.time):
        return type(value).__name__, value.isoformat()
    if isinstance(value, datetime.timedelta):
        return "timedelta", pd.Timedelta(value).value
    if isinstance(value, BaseOffset):
        # A NumPy calendar is not lost: find_calendar has spelt it out in the other options.
        options = {key: item for key, item in value.kwds.items() if key != "calendar"}
        return "offset", [type(value).__name__, value.n, options]
    if isinstance(value, pd.Index):
        plain = isinstance(value.dtype, np.dtype) and value.dtype.kind in "iuf"
        return "index", [value.to_numpy() if plain else value.tolist(), value.name]
    if _CLASSES.get(type(value).__name__) is not type(value):
        raise TypeError(f"a {type(value).__name__} cannot be saved in this format; use pickle")
    return "object", [type(value).__name__, _arguments_of(value)]


def _dateutil_zone(zone: Any) -> str | None:
    path = getattr(zone, "_filename", None)
    return path and "dateutil/" + path.rpartition("zoneinfo/")[2]


def _timestamp(text: str, zone: str | None, unit: Literal["s", "ms", "us", "ns"]) -> pd.Timestamp:
    stamp = pd.Timestamp(text).as_unit(unit)
    return stamp.tz_convert(zone) if zone else stamp


def _offset(name: str, count: int, options: dict[str, Any]) -> BaseOffset:
    cls = getattr(pd.offsets, name)
    if not (isinstance(cls, type) and issubclass(cls, BaseOffset)):
        raise TypeError(f"{name} is not an offset")
    return cls(count, **options)


def _checked(value: object) -> object:
    if isinstance(value, Storable):
        value._verify()
    check(value)
    return value


_READERS: dict[str, Callable[[Any], Any]] = {
    "float": float,
    "tuple": tuple,
    "dict": dict,
    "period": lambda parts: pd.Period(ordinal=parts[0], freq=parts[1]),
    "timestamp": lambda parts: _timestamp(*parts),
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "timedelta": lambda nanoseconds: pd.Timedelta(nanoseconds).to_pytimedelta(),
    "offset": lambda parts: _offset(*parts),
    "index": lambda parts: pd.Index(parts[0], name=parts[1], tupleize_cols=False),
    "object": lambda parts: _checked(_rebuild(_CLASSES[parts[0]], parts[1])),
}


def _decode(value: Any, archive: Archive) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, description),) = value.items()
    if kind == "array":
        return archive.array(description)
    return _READERS[kind](_decode(description, archive))
