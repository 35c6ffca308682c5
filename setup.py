"""Builds the C core as a static library, links the Cython module to it, and ships both.

STSMC_CFLAGS adds compiler flags. STSMC_ABI3=1 builds for every Python from 3.11 on, as releases do.
"""

import os
import shlex
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from glob import glob
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = sorted(path for path in glob("src_c/**/*.c", recursive=True) if "CMakeFiles" not in path)
HEADERS = sorted(glob("src_c/**/*.h", recursive=True))
# The last two flags keep short vector loops from turning into calls of memcpy and memset.
FLAGS = ["-std=c11", "-O2", "-g0", "-fno-wrapv", "-ffp-contract=fast", "-fno-math-errno"]
FLAGS += ["-fno-builtin-memcpy", "-fno-builtin-memset"]
EXTRA = shlex.split(os.environ.get("STSMC_CFLAGS", ""))
ABI3 = os.environ.get("STSMC_ABI3") == "1"
WINDOWS = sys.platform == "win32"
if WINDOWS:
    # GCC does not align the stack for AVX there, and Python.h expects MSVC's macro.
    FLAGS += ["-Wa,-muse-unaligned-vector-move"]
    EXTRA += ["-DMS_WIN64", "-static-libgcc"]
# What pkg-config and CMake look for, each filled in from src_c/packaging.
FINDERS = [
    "pkgconfig/stsmc.pc",
    *(f"cmake/stsmc/stsmc{n}.cmake" for n in ("Config", "ConfigVersion")),
]


class BuildWithCore(build_ext):
    """Compiles the core, and puts its header and archive in the package for embedders."""

    def finalize_options(self):
        """Choose MinGW on Windows, since MSVC lacks the vector types of the core."""
        super().finalize_options()
        if WINDOWS and self.compiler is None:
            if shutil.which("gcc") is None:
                raise SystemExit("stsmc needs MinGW-w64's gcc on the PATH to build on Windows")
            self.compiler = "mingw32"

    def build_extension(self, ext):
        """Build the core's objects side by side, then the extension around them."""

        def compile_one(source):
            return self.compiler.compile([source], self.build_temp, extra_postargs=FLAGS + EXTRA)[0]

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            ext.extra_objects = list(pool.map(compile_one, SOURCES))
        super().build_extension(ext)
        self.compiler.create_static_lib(ext.extra_objects, "stsmc", self.build_temp)
        self.ship(Path(self.build_lib, "stsmc"))

    def copy_extensions_to_source(self):
        """Do the same in the source tree, for an editable install."""
        super().copy_extensions_to_source()
        self.ship(Path("stsmc"))

    def ship(self, package):
        """Copy the header, the archive and the files that find them into a package folder."""
        archive = Path(self.build_temp, "libstsmc.a")
        for source, folder in (("src_c/stsmc.h", "include"), (archive, "lib")):
            (package / folder).mkdir(parents=True, exist_ok=True)
            shutil.copy(source, package / folder)
        for finder in FINDERS:
            target = package / "lib" / finder
            text = Path("src_c/packaging", f"{target.name}.in").read_text()
            target.parent.mkdir(parents=True, exist_ok=True)
            target.write_text(text.replace("@VERSION@", self.distribution.get_version()))


kernels = Extension(
    "stsmc.kernels._core",
    ["stsmc/kernels/_core.pyx"],
    include_dirs=["src_c"],
    depends=SOURCES + HEADERS,
    extra_compile_args=["-O1", "-g0", *EXTRA],
    extra_link_args=EXTRA,
    define_macros=[("Py_LIMITED_API", "0x030B0000")] if ABI3 else [],
    py_limited_api=ABI3,
)
setup(
    ext_modules=cythonize([kernels], build_dir="build"),
    cmdclass={"build_ext": BuildWithCore},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if ABI3 else {},
)
