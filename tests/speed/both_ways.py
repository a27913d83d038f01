"""Prints a digest of what the packet loop makes of each capture. --interpreted loads no extension."""

import sys
from hashlib import sha256
from importlib import import_module
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.util import find_spec, spec_from_file_location
from io import BytesIO
from pathlib import Path


def typed_sources():
    """Each module that has a .pxd file, and its source."""
    folders = [
        Path(find_spec(name).origin).parent for name in ("flex_schemas", "flex_simulator", "flex_streams")
    ]
    return {
        ".".join(types.relative_to(folder.parent).with_suffix("").parts): types.with_suffix(".py")
        for folder in folders
        for types in folder.rglob("*.pxd")
    }


def compiled_modules():
    return {
        name for name in typed_sources() if import_module(name).__file__.endswith(tuple(EXTENSION_SUFFIXES))
    }


class SourcesFirst:
    def __init__(self):
        self.sources = typed_sources()

    def find_spec(self, name, path, target=None):
        return spec_from_file_location(name, self.sources[name]) if name in self.sources else None


def profile_for(number):
    from flex_streams.settings import FeedProfile

    variants = [{}, {}, {"layout": "2019"}, {"layout": "19.5"}, {"tags": ["BP", "LC"]}]
    return FeedProfile.model_validate(variants[number % len(variants)])


def run(path):
    """The journal record, its bytes, the events' keys and values, and the capture rewritten."""
    from flex_schemas.capture import Capture, CaptureError, PcapWriter
    from flex_schemas.records import JournalRecord, Mode, Source, to_avro
    from flex_streams.bridge._publishing.event_values import event_values
    from flex_streams.sequencer import capture_entries

    profile, entries = profile_for(int(path.stem)), []
    rewritten = BytesIO()
    try:
        for some in capture_entries(Capture(path), profile):
            entries += some
        PcapWriter(rewritten).write_all(Capture(path).datagrams())
        problem = ""
    except CaptureError as error:
        problem = str(error)
    record = JournalRecord("f", Source.CAPTURE, Mode.REAL, problem, "", tuple(entries))
    values = event_values(entries, "f", Source.CAPTURE, profile, b"head")
    return record, to_avro(record), values, rewritten.getvalue()


def digest(result):
    return sha256(repr(result[1:]).encode()).hexdigest()


if __name__ == "__main__":
    if "--interpreted" in sys.argv:
        sys.meta_path.insert(0, SourcesFirst())
        assert not compiled_modules()
    for capture in sorted(Path(sys.argv[-1]).iterdir()):
        print(capture.name, digest(run(capture)))
