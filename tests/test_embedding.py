"""Compiles and runs the documented examples against the installed package."""

import ast
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stsmc as sts

ROOT = Path(__file__).parents[1]
Y, PARAMS = [4.4, 4.0, 3.5, np.nan, 4.6, 5.1, 4.9, 5.6], {"level": 0.1, "irregular": 0.2}


@pytest.fixture
def expected():
    model = sts.Level() + sts.Irregular()
    return [
        model.loglik(Y, PARAMS),
        *model.score(Y, PARAMS),
        *model.at(Y, PARAMS).components()["level"],
    ]


def compile_and_run(source, folder):
    paths = [f"-I{sts.get_include()}", f"-L{sts.get_library_dir()}"]
    subprocess.run(
        ["cc", "-Wall", "-Werror", source, *paths, "-lstsmc", "-lm"], cwd=folder, check=True
    )
    return subprocess.check_output([folder / "a.out"], text=True)


def test_plain_c(tmp_path, expected):
    words = compile_and_run(ROOT / "docs/examples/local_level.c", tmp_path).split()
    assert_allclose([float(word) for word in words if not word.isalpha()], expected, 1e-10)


def test_the_interface_keeps_its_promises(tmp_path):
    assert compile_and_run(ROOT / "tests/kernels/interface.c", tmp_path) == "ok\n"


def test_cython_without_the_gil(tmp_path, expected, monkeypatch):
    monkeypatch.setenv("CFLAGS", "-O0")
    shutil.copytree(ROOT / "docs/examples", tmp_path, dirs_exist_ok=True)
    subprocess.run(
        [sys.executable, "build_module.py", "build_ext", "--inplace"], cwd=tmp_path, check=True
    )
    code = f"""
from numpy import array, nan
from local_level_module import analyse
loglik, score, level = analyse(array({Y}), 0.1, 0.2)
print([loglik, *score, *level.tolist()])"""
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert_allclose(ast.literal_eval(printed), expected, 1e-12)
