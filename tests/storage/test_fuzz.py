"""A file with valid checksums and altered contents gives a result or a ValueError."""

import contextlib
import copy
import io
import json
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import stsmc as sts

FILES = sorted((Path(__file__).parents[1] / "saved").glob("*/*.stsmc"))
VALUES = [None, True, 0, 1, -1, 3, 10**9, 10**30, 0.5, "", "x", [], [1], {"float": "nan"}]
VALUES += [{"tuple": []}, {"dict": []}, {"array": 0}, {"period": [0, "D"]}, {"date": "2020-01-01"}]
CHANGES = [
    lambda a: a[:-1],
    lambda a: a[:0],
    lambda a: a[None],
    lambda a: a.astype(str),
    lambda a: a.astype(complex),
    lambda a: a.astype(float if a.dtype.kind == "i" else bool),
    lambda a: -a - 1,
    lambda a: a + 10**12,
    lambda a: a * np.nan,
]
MEMBERS = ["params", "table", "data"]
CALLS = {"__repr__": (), "forecast": (2,), "summary": (), "residuals": ()}


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write(path, members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def places(node):
    """Yield every container in some JSON, with each of its keys."""
    if isinstance(node, list | dict):
        for key in range(len(node)) if isinstance(node, list) else node:
            yield node, key
            yield from places(node[key])


def altered(members, rng):
    name = rng.choice(list(members)) if rng.random() < 0.4 else "contents.json"
    if name.endswith(".npy"):
        array, change = np.load(io.BytesIO(members[name])), rng.integers(len(CHANGES))
        with contextlib.suppress(TypeError, ValueError, IndexError, OverflowError):
            array = CHANGES[change](array)
        np.save(buffer := io.BytesIO(), array)
        return members | {name: buffer.getvalue()}
    contents = json.loads(members[name])
    found = list(places(contents))
    node, key = found[rng.integers(len(found))]
    if rng.random() < 0.1:
        del node[key]
    else:
        node[key] = copy.deepcopy(VALUES[rng.integers(len(VALUES))])
    return members | {name: json.dumps(contents)}


def use(path):
    with contextlib.suppress(ValueError):
        result = sts.load(path)
        for name in {*MEMBERS, *CALLS}.intersection(dir(result)):
            with contextlib.suppress(ValueError):
                member = getattr(result, name)
                str(member(*CALLS[name]) if name in CALLS else member)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("source", FILES, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_altered_contents(source, tmp_path):
    members, rng = members_of(source), np.random.default_rng(0)
    for _ in range(60):
        write(tmp_path / "file", altered(members, rng))
        use(tmp_path / "file")


def test_no_size_is_believed(tmp_path, peak):
    sts.Level().fit(pd.Series([1.0, 2, 4])).save(path := tmp_path / "file")
    members = members_of(path)
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**9, 1)}
    np.lib.format.write_array_header_1_0(buffer := io.BytesIO(), header)

    def refused():
        with pytest.raises(ValueError, match="damaged"):
            sts.load(path)

    write(path, members | {"0.npy": buffer.getvalue()})
    assert peak(refused) < 10**6
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("contents.json", " " * 10**7)
    assert peak(refused) < 10**6
    write(path, {"contents.json": "[" * 10**5})
    refused()
