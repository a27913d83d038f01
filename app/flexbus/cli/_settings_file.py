"""`--write-settings`, of `simulate` and `replay`, and `cut --write-expect`."""

import sys
from pathlib import Path

from flex_schemas.errors import FlexError


def write_settings_file(settings: str, name: str, heading: str, option: str = "--write-settings") -> bool:
    """Replaces only a file that starts with `heading`. False if `-` sent them to standard output."""
    if name == "-":
        sys.stdout.write(settings)
        return False
    path, start = Path(name), heading.encode()
    if path.is_file():
        with path.open("rb") as file:
            if file.read(len(start)) not in (b"", start):
                raise FlexError(f"{option}: {name} holds something else; remove it, or name another")
    path.write_bytes(settings.encode())
    return True
