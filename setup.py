"""Compiles each module that has a .pxd file beside it. Everything else is in pyproject.toml.

The modules are plain Python and work uncompiled, so by default a failure to compile is only a warning.
FLEXBUS_REQUIRE_COMPILED=1 makes it an error, and FLEXBUS_PURE=1 skips compiling.
"""

import os
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

SOURCE_FOLDERS = ["schemas", "simulator", "streams", "app"]
# Annotations are for mypy. C types come only from the .pxd files.
DIRECTIVES = {
    "language_level": 3,
    "annotation_typing": False,
    "boundscheck": True,
    "initializedcheck": False,
    "binding": False,
    "auto_pickle": False,
}
# Cython's own support code, which would otherwise be most of every module.
SHARED = "flex_schemas._cython_shared"
COMPILER_FLAGS = ["-O2", "-g0"] if os.name == "posix" else []
JOBS = min(os.cpu_count() or 1, 8)


def is_set(variable: str) -> bool:
    return os.environ.get(variable, "") not in ("", "0")


REQUIRED = is_set("FLEXBUS_REQUIRE_COMPILED")


def typed_modules() -> dict[str, Path]:
    return {
        ".".join(types.relative_to(folder).with_suffix("").parts): types.with_suffix(".py")
        for folder in SOURCE_FOLDERS
        for types in sorted(Path(folder).rglob("*.pxd"))
        if types.with_suffix(".py").exists()
    }


def give_up(error: Exception) -> None:
    """Leave nothing compiled: the modules use each other's C types, so a part of them cannot be imported."""
    if REQUIRED:
        raise error
    print(f"warning: flexbus will run as pure Python, since compiling failed: {error!r}", file=sys.stderr)
    for source in typed_modules().values():
        for suffix in EXTENSION_SUFFIXES:
            source.with_suffix(suffix).unlink(missing_ok=True)


class BuildAllOrNone(build_ext):
    def run(self) -> None:
        self.parallel = self.parallel or JOBS
        inplace = self.inplace
        try:
            super().run()
        except Exception as error:
            give_up(error)
            self.inplace = False
            for extension in self.extensions:
                Path(self.get_ext_fullpath(extension.name)).unlink(missing_ok=True)
            self.inplace, self.extensions = inplace, []


def extensions() -> list[Extension]:
    if is_set("FLEXBUS_PURE"):
        if REQUIRED:
            sys.exit("FLEXBUS_PURE and FLEXBUS_REQUIRE_COMPILED are both set; unset one")
        return []
    sources = {name: source.as_posix() for name, source in typed_modules().items()}
    sources[SHARED] = "_cython_shared.c"
    try:
        from Cython.Build import cythonize

        return cythonize(
            [Extension(name, [path], extra_compile_args=COMPILER_FLAGS) for name, path in sources.items()],
            build_dir="build/cython",
            include_path=SOURCE_FOLDERS,
            compiler_directives=DIRECTIVES,
            shared_utility_qualified_name=SHARED,
            nthreads=JOBS if sys.platform == "linux" else 0,
        )
    except Exception as error:
        give_up(error)
        return []


if __name__ == "__main__":
    setup(ext_modules=extensions(), cmdclass={"build_ext": BuildAllOrNone})
