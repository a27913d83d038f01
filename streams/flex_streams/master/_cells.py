"""An issue's fields as single pieces of text."""

from typing import Any

from flex_schemas.records import Issue, to_json


def _text(value: Any) -> str:
    match value:
        case bool():
            return str(value).lower()
        case {"up_to": up_to, "tick": tick} if len(value) == 2:
            return f"{tick} up to {up_to}" if up_to else f"{tick} above"
        case {"reason": reason, "tag": tag, "evidence": evidence}:
            return f"{tag} {reason}: {evidence}" if tag else f"{reason}: {evidence}"
        case dict():
            return ",".join(f"{key}={item}" for key, item in value.items())
        case list():
            return ",".join(map(_text, value))
    return str(value)


def cell(value: Any) -> str | None:
    """Of a value that `to_json` gives. Lists are joined by commas. A null stays None."""
    return None if value is None else _text(value)


def cells(issue: Issue) -> dict[str, str | None]:
    return {field: cell(value) for field, value in to_json(issue).items()}
