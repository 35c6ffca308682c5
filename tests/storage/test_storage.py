import io
import json
import os
import pickle
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import stsmc as sts
from stsmc.storage import files

MODEL = sts.Level() + sts.Seasonal(12) + sts.Intervention(pd.Period("1983-02")) + sts.Irregular()
FIT = MODEL.fit(sts.datasets.uk_road_casualties()["drivers"], log=True)


@pytest.fixture
def path(tmp_path):
    FIT.save(tmp_path / "fit.stsmc")
    return tmp_path / "fit.stsmc"


def rewrite(path, name, change):
    with zipfile.ZipFile(path) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for member, data in members.items():
            archive.writestr(member, change(data) if member == name else data)


def test_a_round_trip_is_exact_and_small(path):
    assert str(sts.load(path).summary()) == str(FIT.summary())
    assert sts.load(path).forecast(3).equals(FIT.forecast(3))
    # The series, its regressor, and a description of the model.
    assert path.stat().st_size < 8 * 2 * 192 + 2048


def test_custom_business_days_survive(path):
    index = pd.bdate_range("2024-12-02", periods=16, freq="C", holidays=["2024-12-25"])
    sts.Level().fit(pd.Series(np.sin(np.arange(16)), index, name=("a", 1))).save(path)
    assert list(sts.load(path).forecast(2).index.day) == [24, 26]
    assert sts.load(path).data.name == ("a", 1)


def test_damage_is_an_error_or_harmless(path):
    data, rng = path.read_bytes(), np.random.default_rng(0)
    for at in rng.integers(len(data), size=150):
        path.write_bytes(data[:at])
        with pytest.raises(ValueError, match="damaged"):
            sts.load(path)
        path.write_bytes(data[:at] + bytes([data[at] ^ 4]) + data[at + 1 :])
        try:
            assert sts.load(path).loglik == FIT.loglik
        except ValueError as error:
            assert "damaged" in str(error)


def test_a_newer_format_is_named(path):
    rewrite(path, "contents.json", lambda data: json.dumps({"stsmc": 99}))
    with pytest.raises(ValueError, match="newer format 99"):
        sts.load(path)


def test_only_known_classes_and_plain_arrays_load(path):
    rewrite(path, "contents.json", lambda data: data.replace(b'"Level"', b'"Path"'))
    with pytest.raises(ValueError, match="damaged"):
        sts.load(path)
    FIT.save(path)
    np.save(buffer := io.BytesIO(), np.array([{}]))
    rewrite(path, "0.npy", lambda data: buffer.getvalue())
    with pytest.raises(ValueError, match="allow_pickle"):
        sts.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("no space")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        FIT.update(1500).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_a_replaced_file_keeps_its_mode(path, mode):
    path.chmod(mode)
    FIT.update(1500).save(path)
    assert path.stat().st_mode & 0o777 == mode
    assert sts.load(path).nobs == FIT.nobs + 1


def test_a_users_component_is_not_saved_as_its_parent(path):
    @dataclass(frozen=True)
    class Level(sts.Level):
        pass

    with pytest.raises(TypeError, match="use pickle"):
        Level().fit([1, 2, 4]).save(path)


def test_pickles():
    assert pickle.loads(pickle.dumps(MODEL)) == MODEL
    assert pickle.loads(pickle.dumps(FIT)).components().equals(FIT.components())


def test_two_stored_classes_cannot_share_a_name():
    with pytest.raises(TypeError, match="Level is taken"):
        files.storable(type(sts.Level.__name__, (), {}))
