"""The settings with which a bridge hears all of a replay."""

import re
from collections.abc import Iterable
from itertools import groupby
from pathlib import PurePath

from flex_simulator.replay._lines import Line

_HEADING = "# Settings for a bridge that listens to `flexbus replay`."
_LINES_A_BRIDGE_JOINS = 2


def bridge_settings(capture_name: str, lines: Iterable[Line], clock_port: int) -> str:
    """TOML for `flexbus bridge --config`. The feed is named after the capture, so it cannot pass for live."""
    stem = PurePath(capture_name.split(", ")[0]).name.partition(".")[0]
    feed = "-".join(["replay", *re.findall(r"[A-Za-z0-9_]+", stem[:60])])
    text = [_HEADING, f'feed = "{feed}"', "", "[bridge]", 'clock = "feed"', f"port = {clock_port}"]
    for (protocol, number), of_group in groupby(lines, key=lambda line: (line.protocol, line.group)):
        targets = list(dict.fromkeys('"{}:{}"'.format(*line.target) for line in of_group))
        text += ["", "[[groups]]", f"number = {number}", f'protocol = "{protocol}"']
        text.append(f"lines = [{', '.join(targets[:_LINES_A_BRIDGE_JOINS])}]")
    return "\n".join(text) + "\n"
