"""Builds the C core as a static library, links the Cython module to it, and ships both."""

import os
import shlex
import shutil
from concurrent.futures import ThreadPoolExecutor
from glob import glob
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCES = sorted(glob("src_c/**/*.c", recursive=True))
HEADERS = sorted(glob("src_c/**/*.h", recursive=True))
# The last two flags keep short vector loops from turning into calls of memcpy and memset.
FLAGS = ["-std=c11", "-O2", "-g0", "-fno-wrapv", "-ffp-contract=fast", "-fno-math-errno"]
FLAGS += ["-fno-builtin-memcpy", "-fno-builtin-memset"]
EXTRA = shlex.split(os.environ.get("STSMC_CFLAGS", ""))


class BuildWithCore(build_ext):
    """Compiles the core, and puts its header and archive in the package for embedders."""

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
        """Copy the header and the archive into a package folder."""
        archive = Path(self.build_temp, "libstsmc.a")
        for source, folder in (("src_c/stsmc.h", "include"), (archive, "lib")):
            (package / folder).mkdir(parents=True, exist_ok=True)
            shutil.copy(source, package / folder)


kernels = Extension(
    "stsmc.kernels._core",
    ["stsmc/kernels/_core.pyx"],
    include_dirs=["src_c"],
    depends=SOURCES + HEADERS,
    extra_compile_args=["-O1", "-g0", *EXTRA],
    extra_link_args=EXTRA,
)
setup(ext_modules=cythonize([kernels], build_dir="build"), cmdclass={"build_ext": BuildWithCore})
