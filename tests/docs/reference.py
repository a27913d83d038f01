"""docs/python.md, from the docstrings of the names that users need. `make schemas` rewrites it."""

import inspect
from enum import Enum
from importlib import import_module
from typing import get_type_hints

import msgspec

from tests.docs.pages import ROOT

PAGE = ROOT / "docs/python.md"
INTRODUCTION = """\
# Python reference

<!-- `make schemas` writes this page from the docstrings, with tests/docs/reference.py. -->

[Consuming](consuming.md) and [testing](testing.md) show these names at work, and
[codes](codes.md#from-python) has those of `flex_schemas.codes`. Input that you can mend raises
`flex_schemas.errors.FlexError`. II is an issue's information, and BP its base price and limits.
"""
#: A class is shown with all its methods or fields, or those after a colon. `()` shows how to make one.
SECTIONS = {
    "Consuming": [
        "flexbus.Client()",
        "flexbus.AsyncClient:start",
        "flexbus.OrderCheck",
        "flexbus.Assessment",
        "flexbus.NotComplete",
        "flex_schemas.records.Issue",
        "flexbus.faust_codecs.register",
    ],
    "Testing": [
        "flexbus.testing.SimulatedFeed",
        "flexbus.testing.NotSeen",
        "flex_simulator.simulate",
        "flexbus.stack.Stack():serve",
    ],
    "Captures and feeds": [
        "flex_schemas.capture.Capture():datagrams",
        "flex_schemas.capture.write_pcap",
        "flex_schemas.wire.decode",
        "flex_schemas.wire.encode",
        "flex_streams.settings.load_settings",
        "flex_streams.bridge.publish_capture",
        "flex_streams.bridge.wait_for_agents",
        "flex_streams.bridge.Bridge():",
    ],
}


def words(thing):
    assert thing.__doc__, f"{thing} needs a docstring"
    return " ".join(thing.__doc__.split())


def shown_default(value):
    if isinstance(value, Enum):
        return value.value
    return ... if inspect.isroutine(value) else value


def call(name, function):
    """As a caller writes it: with the defaults that are values, and without `self` or the types."""
    parameters = [
        one.replace(annotation=one.empty, default=shown_default(one.default))
        for one in inspect.signature(function).parameters.values()
        if one.name != "self"
    ]
    return f"`{name}{inspect.Signature(parameters)}`".replace("=Ellipsis", "=...")


def members(kind):
    for owner in reversed(kind.__mro__):
        for name, member in vars(owner).items():
            if name.startswith("_"):
                continue
            if inspect.isfunction(member):
                yield name, (call(name, member), member)
            elif isinstance(member, property):
                yield name, (f"`{name}`", member)


def fields(kind):
    hints = get_type_hints(kind, include_extras=True)
    for name in kind.__struct_fields__:
        yield f"`{name}`", hints[name].__metadata__[-1].description


def entry(path):
    path, colon, chosen = path.partition(":")
    path, made_by_users, _ = path.partition("()")
    module, _, name = path.rpartition(".")
    thing = getattr(import_module(module), name)
    if inspect.isfunction(thing):
        return f"### {path}\n\n{call(name, thing)}\n\n{words(thing)}\n"
    record = issubclass(thing, msgspec.Struct)
    found = dict(members(thing))
    shown = [found[name] for name in chosen.split(",") if name] if colon else found.values()
    rows = [*(fields(thing) if record else ()), *((head, words(member)) for head, member in shown)]
    parts = [f"### {path}\n"]
    if made_by_users:
        parts.append(call(name, thing.__init__) + "\n")
    parts.append(words(thing) + "\n")
    if rows:
        parts.append(
            "| Name | Meaning |\n|---|---|\n" + "".join(f"| {head} | {text} |\n" for head, text in rows)
        )
    return "\n".join(parts)


def page():
    sections = [f"## {title}\n\n" + "\n".join(map(entry, paths)) for title, paths in SECTIONS.items()]
    return "\n".join([INTRODUCTION, *sections])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
