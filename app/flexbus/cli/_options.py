"""Options that several commands share. Each defaults to None, which leaves the setting alone."""

import re
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Annotated, Literal

import typer

from flex_schemas.errors import FlexError
from flex_schemas.jst import JST

_DURATION = re.compile(r"([0-9]{1,6}(?:\.[0-9]+)?)([smh]?)")
_SECONDS_IN = {"": 1, "s": 1, "m": 60, "h": 3600}

Config = Annotated[Path | None, typer.Option("--config", metavar="FILE.toml", help="Settings file.")]
BootstrapServers = Annotated[
    str | None, typer.Option("--bootstrap-servers", metavar="HOST:PORT", help="The Kafka broker.")
]
Prefix = Annotated[str | None, typer.Option("--prefix", help="What topic names start with. [default: flex]")]
Properties = Annotated[
    Path | None, typer.Option("--properties", metavar="FILE", help="Kafka properties file: TLS and SASL.")
]
RegistryUrl = Annotated[str | None, typer.Option("--registry-url", metavar="URL", help="Schema registry.")]
Feed = Annotated[str | None, typer.Option("--feed", metavar="NAME", help="The feed's name.")]
Tags = Annotated[
    str | None,
    typer.Option(
        "--tags",
        metavar="TAG,...",
        help="The tags to publish, of II (issue information), BP (base price), MG (multicast group) "
        "and LC (control). [default: all]",
    ),
]
Layout = Annotated[
    str | None,
    typer.Option("--layout", metavar="auto|2019|19.5", help="Force one layout of II (issue information)."),
]
MetricsPort = Annotated[
    int | None, typer.Option("--metrics-port", help="Serve /metrics, /livez and /readyz on this port.")
]
MetricsHost = Annotated[str, typer.Option(metavar="ADDRESS", help="Where to serve them.")]
LogFormat = Annotated[
    Literal["text", "json"], typer.Option(envvar="FLEXBUS_LOG_FORMAT", help="How to write the log.")
]
Json = Annotated[bool, typer.Option("--json", help="Print JSON Lines.")]
Captures = Annotated[
    list[str],
    typer.Argument(metavar="CAPTURE...", help="Files, merged by time; - is standard input."),
]
Archive = Annotated[
    Path | None, typer.Option("--archive", metavar="DIR", help="Read what `flexbus archive` wrote there.")
]
CaptureDate = Annotated[
    str | None, typer.Option("--date", metavar="YYYY-MM-DD", help="The day of a file with no timestamps.")
]
Start = Annotated[
    str | None, typer.Option("--start", metavar="TIME", help="Widen the span back to this JST time.")
]
End = Annotated[str | None, typer.Option("--end", metavar="TIME", help="Widen the span on to this JST time.")]
By = Annotated[str, typer.Option("--by", metavar="NAME", help="Who you are, for the trail.")]
Reason = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the trail.")]
InputTimeout = Annotated[
    float,
    typer.Option("--timeout", metavar="SECONDS", min=1, max=600, help="It lapses if no bridge takes it."),
]


def parse_tags(text: str | None) -> list[str] | None:
    return None if text is None else text.upper().replace(",", " ").split()


def parse_day(text: str | None, option: str) -> date | None:
    try:
        return (
            None
            if text is None
            else date.fromisoformat("-".join(part.zfill(2) for part in re.split("[-/]", text.strip())))
        )
    except ValueError:
        raise FlexError(f"{option}: {text!r} is not a day, such as 2026-01-05") from None


def parse_moment(text: str | None, option: str) -> datetime | time | None:
    """A JST time of day (`7:39`, `07:39:05`), or a whole ISO 8601 moment, JST unless it says otherwise."""
    if text is None:
        return None
    text = text.strip()
    try:
        if ":" in text[:3]:
            clock = time.fromisoformat(text.zfill(len(text) + 2 - text.index(":")))
            if clock.utcoffset() not in (None, timedelta(hours=9)):
                raise FlexError(f"{option}: a time of day is JST. Give {text!r} in JST, or with its date")
            return clock.replace(tzinfo=None)
        return datetime.fromisoformat(text)
    except ValueError:
        raise FlexError(f"{option}: {text!r} is not a time, such as 07:39 or 2026-01-05T07:39") from None


def parse_deadline(text: str, option: str, now: datetime) -> datetime:
    """A duration from `now` (`90s`, `5m`), a JST time of its day, or a whole moment."""
    if duration := _DURATION.fullmatch(text.strip()):
        return now + timedelta(seconds=float(duration[1]) * _SECONDS_IN[duration[2]])
    try:
        moment = parse_moment(text, option)
    except FlexError as error:
        raise FlexError(f"{error}, nor a duration, such as 90s") from None
    assert moment is not None
    if not isinstance(moment, date):
        moment = datetime.combine(now.astimezone(JST).date(), moment)
    return moment.replace(tzinfo=moment.tzinfo or JST)
