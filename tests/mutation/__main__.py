"""Runs mutmut on the rules' evidence and trust: `make mutate ARGS="run '*.narrowing.*'"`.

It works on a copy in build/mutation, as mutmut looks for packages only at the root or in `src`, and passes
over decorated functions. Results are kept there, so a second run tries only the functions that have changed.
"""

import os
import re
import shutil
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
COPY = ROOT / "build" / "mutation"
_CACHE = re.compile(r"^@lru_cache.*\n", re.MULTILINE)
_PROPERTY = re.compile(r"^    @property\n(    def (\w+).*\n(?:\n*        .*\n)+)", re.MULTILINE)
#: mutmut 3.7 reads an attribute that pytest 9.2 no longer has.
_NODE_ID = "pytest.Item._nodeid = property(lambda item: item.nodeid)\n"


def undecorated(source):
    return _PROPERTY.sub(r"\1\n    \2 = property(\2)\n", _CACHE.sub("", source))


def main():
    package = COPY / "src" / "flex_streams"
    for folder, target in (("streams/flex_streams", package), ("tests", COPY / "tests")):
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(ROOT / folder, target, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (*package.glob("rules/evidence/*.py"), *package.glob("rules/trust/*.py")):
        path.write_text(undecorated(path.read_text()))
        shutil.copystat(ROOT / "streams" / path.relative_to(package.parent), path)
    with (COPY / "tests" / "conftest.py").open("a") as conftest:
        conftest.write(_NODE_ID)
    shutil.copy(Path(__file__).with_name("mutmut.toml"), COPY / "pyproject.toml")
    os.chdir(COPY)
    os.environ["PYTEST_DISABLE_PLUGIN_AUTOLOAD"] = "1"
    mutmut = Path(sys.executable).with_name("mutmut")
    os.execv(mutmut, [mutmut, *(sys.argv[1:] or ["run"])])


if __name__ == "__main__":
    main()
