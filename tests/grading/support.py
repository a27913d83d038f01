import json
import subprocess
import sys
from pathlib import Path

HANDLERS = Path(__file__).parents[2] / "examples" / "handlers"
#: -I -S leaves a handler nothing but the standard library.
BARE_PYTHON = [sys.executable, "-I", "-S"]
CAREFUL, NAIVE = ([*BARE_PYTHON, str(HANDLERS / name)] for name in ("careful.py", "naive.py"))
#: No test depends on how fast this machine is.
PATIENCE = 120


def command(*options, handler):
    return [sys.executable, "-m", "flexbus", "grade", "--timeout", str(PATIENCE), *options, "--", *handler]


def run(folder, *options, handler):
    return subprocess.run(
        command(*options, handler=handler), cwd=folder, capture_output=True, encoding="utf-8"
    )


def results(done):
    return {result["case"]: result for result in map(json.loads, done.stdout.splitlines())}


def careful_with(old, new):
    source = (HANDLERS / "careful.py").read_text()
    assert source.count(old) == 1
    return [*BARE_PYTHON, "-c", source.replace(old, new)]
