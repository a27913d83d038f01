"""The files in `static`. Scripts are joined as they are, so there is nothing to build."""

from importlib.resources import files

_RENDERER = (
    "dom.js",
    "address.js",
    "words.js",
    "scale.js",
    "timeline.js",
    "trouble.js",
    "verdict.js",
    "lists.js",
    "explain.js",
    "day.js",
)


def static_text(name: str) -> str:
    return (files("flex_streams.status") / "static" / name).read_text(encoding="utf-8")


def script_of(*names: str) -> str:
    """The renderer that the page and the report share, then these scripts."""
    return "\n".join(map(static_text, (*_RENDERER, *names)))
