"""The container of a saved file: a ZIP archive of ``contents.json`` and NumPy ``.npy`` arrays."""

import json
import math
import os
import secrets
import shutil
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._types import Array

_CONTENTS = "contents.json"
_MOST_INFLATION = 100  # stsmc does not compress, but the archive may have been packed again


def write_archive(path: str | os.PathLike[str], contents: object, arrays: Sequence[Array]) -> None:
    """Write a file under another name, and rename it once it is whole."""
    target = Path(os.path.realpath(path))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"the folder {target.parent} does not exist")
    draft = target.with_name(f".stsmc-{secrets.token_hex(8)}.tmp")
    try:
        with open(draft, "xb") as file:
            if target.exists():
                shutil.copymode(target, draft)  # before there is anything in it to read
            with zipfile.ZipFile(file, "w") as archive:
                archive.writestr(_CONTENTS, json.dumps(contents, allow_nan=False))
                for number, array in enumerate(arrays):
                    with archive.open(f"{number}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


class Archive:
    """Reads an open file, and believes no size in it that the file's own does not bear out."""

    def __init__(self, file: IO[bytes]) -> None:
        self._zip = zipfile.ZipFile(file)
        self._unread = {member.filename: member for member in self._zip.infolist()}
        stated = sum(member.file_size for member in self._unread.values())
        if stated > _MOST_INFLATION * os.fstat(file.fileno()).st_size:
            raise ValueError(f"its members claim {stated:,} bytes")

    def contents(self) -> Any:
        """Return the description of the result."""
        return json.loads(self._zip.read(_CONTENTS))

    def array(self, number: int) -> Array:
        """Return an array. Each can be read once."""
        info = self._unread.pop(f"{number}.npy")
        with self._zip.open(info) as member:
            version = np.lib.format.read_magic(member)
            shape, _, dtype = _HEADERS[version](member)
            size = math.prod(shape) * dtype.itemsize
            # Reading to the very end is also what verifies the checksum.
            if not dtype.hasobject and size != info.file_size - member.tell():
                raise ValueError("an array does not have the size that its header says")
            member.seek(0)
            return np.lib.format.read_array(member, allow_pickle=False)


_HEADERS = {
    (1, 0): np.lib.format.read_array_header_1_0,
    (2, 0): np.lib.format.read_array_header_2_0,
}
