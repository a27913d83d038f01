"""The `flexbus` command. Each subcommand is a module here, imported only when it runs."""

import gc
import os
import re
import sys
from collections.abc import Callable
from functools import wraps
from importlib import import_module
from io import TextIOWrapper

__all__ = ["main"]

_COMMANDS_BY_TASK = {
    "Use the data": {
        "status": "Say whether a business day's data is complete.",
        "issues": "List, filter and export the issue master.",
        "diff": "Show what changed between two days' issues.",
        "tail": "Print a topic as JSON Lines.",
        "archive": "Keep a feed's history as Parquet, for SQL and for look-ups.",
        "code": "Explain or build securities identification codes.",
    },
    "Test your software": {
        "demo": "Play a market day with faults through a local Kafka, and show the anomalies.",
        "up": "Run a local stack: Kafka, agents, a bridge and, if asked, a test exchange.",
        "exchange": "Drive the test exchange of `up --exchange`: prices, faults and the clock.",
        "simulate": "Make a market day, and send it by multicast or write it to a pcap.",
        "replay": "Send a capture again.",
        "grade": "Grade a feed handler of your own, in any language.",
    },
    "Run a feed": {
        "bridge": "Publish multicast or a capture to Kafka.",
        "agents": "Run a Faust worker that keeps issues and raises anomalies.",
        "serve": "Serve the status page and its JSON API.",
        "doctor": "Check this host and its Kafka rights before the day.",
        "format": "Show or switch the format that the topics are written in.",
        "repair": "Fill a live feed's gaps from another host's recording.",
        "load-prices": "Load base prices from a file, when the feed has not brought them.",
        "ack": "Annotate an anomaly and stop its paging.",
    },
    "Look into an incident": {
        "check": "Find the anomalies in a capture, with no Kafka.",
        "explain": "Trace an issue, an anomaly or a line's losses to packets and a cause.",
        "decode": "Print a capture's events as JSON Lines.",
        "cut": "Cut a capture down to a window, some issues or one anomaly.",
        "dissector": "Print a Lua dissector that shows FLEX in Wireshark.",
    },
}
_COMMANDS = {name: summary for commands in _COMMANDS_BY_TASK.values() for name, summary in commands.items()}
#: Paths and addresses, whose faults show only when they are used.
_PLACES = ("CONFIG", "PROPERTIES", "STATE_DIR", "RECORD", "BOOTSTRAP_SERVERS", "REGISTRY_URL", "INTERFACE")
_USAGE_ERROR = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


class _PipeClosed(Exception):
    """Whoever read standard output has gone."""


def _give_up_output() -> None:
    """What is still buffered would fail again as Python exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _overview() -> str:
    tasks = "\n".join(
        f"{task}:\n" + "".join(f"  {name:<13}{summary}\n" for name, summary in commands.items())
        for task, commands in _COMMANDS_BY_TASK.items()
    )
    return (
        "Usage: flexbus COMMAND [OPTIONS]\n\n"
        "The Tokyo Stock Exchange's FLEX issue data on Kafka.\n\n"
        f"{tasks}\n"
        "Options:\n  --version  Show the version, and whether the packet loop is compiled.\n"
        "  --help     Show this, or after a command, its options.\n\n"
        "Example:\n  flexbus simulate --out day.pcap && flexbus check day.pcap"
    )


def _version() -> str:
    from importlib.metadata import version

    from flex_streams.sequencer import COMPILED

    return f"flexbus {version('flexbus')} ({'compiled' if COMPILED else 'pure Python'} packet loop)"


def _command(name: str) -> Callable[..., None]:
    command: Callable[..., None] = import_module(f"flexbus.cli._{name.replace('-', '_')}").command
    return command


def _run(name: str, arguments: list[str]) -> None:
    gc.set_threshold(50_000, 20, 100)  # a day is many small records and almost no cycles
    if isinstance(sys.stdout, TextIOWrapper):  # names are Japanese, whatever the locale can spell
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
    import typer

    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    command = _command(name)

    @wraps(command)
    def flushed(**given: object) -> None:
        try:
            try:
                command(**given)
            finally:
                sys.stdout.flush()
        except BrokenPipeError:  # which typer would turn into 1, the status of an anomaly
            raise _PipeClosed from None

    app.command(name)(flushed)
    app(arguments, prog_name=f"flexbus {name}")


def _dispatch(arguments: list[str]) -> int:
    name = arguments[0] if arguments else "--help"
    if name in ("--help", "-h", "--version"):
        print(_version() if name == "--version" else _overview())
    elif name in _COMMANDS:
        _run(name, arguments[1:])
    else:
        from difflib import get_close_matches

        hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, _COMMANDS, n=1))
        print(f"error: no command {name!r}.{hint} See flexbus --help.", file=sys.stderr)
        return _USAGE_ERROR
    return 0


def _with_variables(message: str) -> str:
    """An error that quotes a variable's value says which variable that is."""
    quoted = [
        f"{name}={value}"
        for name in (f"FLEXBUS_{place}" for place in _PLACES)
        if (value := os.environ.get(name)) and name not in message and "@" not in value
        if re.search(rf"""(?<![^\s'"]){re.escape(value.removeprefix("./").rstrip("/"))}(?![\w-])""", message)
    ]
    return f"{message} (from {', '.join(quoted)})" if quoted else message


def main(arguments: list[str] | None = None) -> None:
    """Run a command, turning what the user can mend into one line and exit status 2."""
    from flex_schemas.errors import FlexError

    try:
        status = _dispatch(sys.argv[1:] if arguments is None else arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except SystemError as error:  # how Ctrl-C comes out of some of confluent-kafka's functions
        if not isinstance(error.__cause__, KeyboardInterrupt):
            raise
        status = _INTERRUPTED
    except (BrokenPipeError, _PipeClosed):
        _give_up_output()
        status = _PIPE_CLOSED
    except (FlexError, OSError) as error:
        from flex_schemas.text import printable

        lines = (printable(line) for line in _with_variables(str(error)).split("\n"))
        print("error: " + "\n".join(lines), file=sys.stderr)
        status = _USAGE_ERROR
        try:
            sys.stdout.flush()
        except OSError:
            _give_up_output()
    sys.exit(status)
