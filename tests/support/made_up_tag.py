"""A copy of the product's source, edited as a developer would edit it, to prove the manual's recipes.

source = with_made_up_tag(tmp_path)
source.edit("flex_streams/....py", old, new)  # any further step of a recipe
source.run(check)  # a function at the top level of a test module, called in a process of its own
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
PACKAGES = ["schemas/flex_schemas", "simulator/flex_simulator", "streams/flex_streams", "app/flexbus"]

RECORD = '''
class LotSize(Subject, frozen=True, tag="lot_size"):
    """A ZZ tag."""

    lot_size: Annotated[int | None, doc("Shares in a lot.")] = None
'''
#: The size of MG, with its fields elsewhere, so that to read one as the other cannot go unnoticed.
LAYOUT = 'ZZ = TagLayout("ZZ", 16, LotSize, (Number("lot_size", 4, 4), Day("business_day", 8, 8)))'


def zz(day, lot_size=100):
    """The tag's bytes, for a `Tape`."""
    return f"ZZ  {lot_size:04d}{day:%Y%m%d}".encode()


class Source:
    """Compiled modules are copied too, so one with a .pxd file cannot be edited."""

    def __init__(self, folder):
        self.folder = Path(folder)
        for package in PACKAGES:
            shutil.copytree(ROOT / package, self.folder / Path(package).name)

    def edit(self, path, old, new):
        file = self.folder / path
        text = file.read_text(encoding="utf-8")
        assert text.count(old) == 1, f"{path} has {old!r} {text.count(old)} times"
        assert not file.with_suffix(".pxd").exists()
        file.write_text(text.replace(old, new), encoding="utf-8")

    def python(self, *arguments):
        """What the interpreter prints, with this copy in place of the installed product."""
        environment = os.environ | {"PYTHONPATH": str(self.folder)}
        done = subprocess.run(
            [sys.executable, *arguments], cwd=ROOT, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    def make_schemas(self):
        self.python("-m", "flex_schemas.records")

    def run(self, function, *literals):
        call = f"from {function.__module__} import {function.__name__} as it; it(*{literals!r})"
        return self.python("-c", call)


def with_made_up_tag(folder):
    """The product with the issue tag ZZ, added as docs/architecture.md says: a record and a layout."""
    source = Source(folder)
    bodies, layouts = "flex_schemas/records/_bodies.py", "flex_schemas/wire/layouts.py"
    source.edit(bodies, "\nMessageBody = ", f"{RECORD}\n\nMessageBody = LotSize | ")
    wire_import = "from flex_schemas.wire._clock_field"
    source.edit(layouts, wire_import, f"from flex_schemas.records._bodies import LotSize\n{wire_import}")
    source.edit(layouts, "\nTAG_LAYOUTS = (", f"\n{LAYOUT}\n\nTAG_LAYOUTS = (ZZ, ")
    source.make_schemas()
    return source
