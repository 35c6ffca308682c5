"""Compiles and runs the documented examples against the installed package."""

import ast
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import stsmc as sts

ROOT = Path(__file__).parents[1]
EXAMPLE = ROOT / "docs/examples/local_level.c"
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


def numbers(printed):
    return [float(word) for word in printed.split() if not word.isalpha()]


def test_plain_c(tmp_path, expected):
    assert_allclose(numbers(compile_and_run(EXAMPLE, tmp_path)), expected, 1e-10)


def tool(name):
    found = shutil.which(
        name, path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()])
    )
    return found or pytest.skip(f"{name} is not installed")


def test_pkg_config(tmp_path, expected, monkeypatch):
    monkeypatch.setenv("PKG_CONFIG_PATH", f"{sts.get_library_dir()}/pkgconfig")
    query = [tool("pkg-config"), "--cflags", "--libs", f"stsmc = {sts.__version__}"]
    flags = shlex.split(subprocess.check_output(query, text=True))
    subprocess.run(["cc", EXAMPLE, *flags], cwd=tmp_path, check=True)
    assert_allclose(
        numbers(subprocess.check_output([tmp_path / "a.out"], text=True)), expected, 1e-10
    )


def test_cmake(tmp_path, expected):
    prefix = f"-DCMAKE_PREFIX_PATH={Path(sts.get_library_dir()).parent}"
    subprocess.run([tool("cmake"), "-S", EXAMPLE.parent, "-B", tmp_path, prefix], check=True)
    subprocess.run([tool("cmake"), "--build", tmp_path], check=True)
    printed = subprocess.check_output([tmp_path / "local_level"], text=True)
    assert_allclose(numbers(printed), expected, 1e-10)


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
