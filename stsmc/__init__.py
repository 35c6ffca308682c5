"""Structural time series models on a fast, exact Kalman filter.

The public names load on first use, so that ``import stsmc.kernels`` needs only NumPy.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

__version__ = "0.2.0"

try:
    import_module(".kernels._core", __name__)
except ModuleNotFoundError as error:
    if not f"{__name__}.kernels._core".startswith(str(error.name)):
        raise
    raise ImportError(
        f"{Path(__file__).parent} is stsmc's source, and has not been built. Build it in place "
        'with "pip install -e .", or run Python from another folder to use an installed copy.'
    ) from None

if TYPE_CHECKING:
    from ._public import *  # noqa: F403


def get_include() -> str:
    """Return the folder of the C header ``stsmc.h``."""
    return str(Path(__file__).parent / "include")


def get_library_dir() -> str:
    """Return the folder of ``libstsmc.a``, the C core as a static library."""
    return str(Path(__file__).parent / "lib")


def _public_names() -> list[str]:
    public = import_module("._public", __name__)
    globals().update({name: getattr(public, name) for name in public.__all__})
    return [*public.__all__, "get_include", "get_library_dir", "kernels"]


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return _public_names()
    submodule = (Path(__file__).parent / name).is_dir()
    if submodule and name.isalpha():
        return import_module(f".{name}", __name__)
    if not name.startswith("_") and name in _public_names():
        return globals()[name]
    raise AttributeError(f"module 'stsmc' has no attribute {name!r}")


def __dir__() -> list[str]:
    return _public_names()
