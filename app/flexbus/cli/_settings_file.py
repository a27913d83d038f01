"""`--write-settings`, of `simulate` and `replay`, and `cut --write-expect`."""

from contextlib import AbstractContextManager
from pathlib import Path

from flex_schemas.errors import FlexError
from flexbus.cli._output_file import staged


def staged_settings(
    settings: str, name: str, heading: str, option: str = "--write-settings"
) -> AbstractContextManager[object]:
    """Replaces only a file that starts with `heading`, and only if the block succeeds."""
    path, start = Path(name), heading.encode()
    if name != "-" and path.is_file():
        with path.open("rb") as file:
            if file.read(len(start)) not in (b"", start):
                raise FlexError(f"{option}: {name} holds something else; remove it, or name another")
    return staged(name, lambda file: file.write(settings.encode()))
