"""Builds the Cython example: python build_module.py build_ext --inplace"""

from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup

import stsmc

extension = Extension(
    "local_level_module",
    ["local_level_module.pyx"],
    include_dirs=[stsmc.get_include()],
    library_dirs=[stsmc.get_library_dir()],
    libraries=["stsmc", "m"],
)
# An editable install is not on the path that Cython searches for .pxd files.
packages = str(Path(stsmc.__file__).parents[1])
setup(ext_modules=cythonize([extension], include_path=[packages]), packages=[])
