"""Compiles each module that has a .pxd file beside it. Everything else is in pyproject.toml.

The modules are plain Python and work uncompiled, so by default a failure to compile is only a warning.
FLEXBUS_REQUIRE_COMPILED=1 makes it an error, and FLEXBUS_PURE=1 skips compiling.
"""

import os
import sys
from pathlib import Path

from setuptools import Extension, setup

SOURCE_FOLDERS = ["schemas", "simulator", "streams", "app"]
# Annotations are for mypy. C types come only from the .pxd files.
DIRECTIVES = {"language_level": 3, "annotation_typing": False, "boundscheck": True}


def is_set(variable: str) -> bool:
    return os.environ.get(variable, "") not in ("", "0")


def typed_modules() -> dict[str, Path]:
    return {
        ".".join(types.relative_to(folder).with_suffix("").parts): types.with_suffix(".py")
        for folder in SOURCE_FOLDERS
        for types in sorted(Path(folder).rglob("*.pxd"))
        if types.with_suffix(".py").exists()
    }


def extensions() -> list[Extension]:
    required = is_set("FLEXBUS_REQUIRE_COMPILED")
    if is_set("FLEXBUS_PURE"):
        if required:
            sys.exit("FLEXBUS_PURE and FLEXBUS_REQUIRE_COMPILED are both set; unset one")
        return []
    try:
        from Cython.Build import cythonize

        # All at once: one module may use another's C types, and then neither works compiled alone.
        modules = cythonize(
            [Extension(name, [source.as_posix()]) for name, source in typed_modules().items()],
            build_dir="build/cython",
            include_path=SOURCE_FOLDERS,
            compiler_directives=DIRECTIVES,
        )
    except Exception as error:
        if required:
            raise
        print(f"warning: flexbus will run as pure Python, since Cython failed: {error!r}", file=sys.stderr)
        return []
    for module in modules:
        module.optional = not required
    return modules


setup(ext_modules=extensions())
