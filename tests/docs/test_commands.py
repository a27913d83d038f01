"""Commands that are shown but cannot be run, in --help and in `console` blocks, use options that exist."""

import re
import shlex
from functools import cache

import pytest
import typer

from flexbus.cli import _COMMANDS, _command, main
from tests.docs.pages import PAGES, blocks, name


@cache
def options_of(command):
    app = typer.Typer(add_completion=False)
    app.command()(_command(command))
    parameters = typer.main.get_command(app).params
    return {"--help", *(flag for one in parameters for flag in (*one.opts, *one.secondary_opts))}


def invocations(text):
    """The words of each flexbus command that starts a line, or follows a prompt, a pipe or `&&`."""
    found = re.findall(r"(?:^|\$ |[|&;]) *(?:\w+=\S+ )*flexbus ([^|&;\n]+)", text.replace("\\\n", " "), re.M)
    return [shlex.split(line, comments=True) for line in found]


def mistakes(text):
    for command, *words in invocations(text):
        if command in _COMMANDS:
            flags = {word.partition("=")[0] for word in words if re.match(r"--?[a-z]", word)}
            yield from (f"{command} {flag}" for flag in sorted(flags - options_of(command)))
        elif command not in ("--help", "--version"):
            yield command


@pytest.mark.parametrize("command", [None, *_COMMANDS])
def test_help_has_an_example_that_fits(command, capsys):
    with pytest.raises(SystemExit) as ended:
        main([command, "--help"] if command else ["--help"])
    assert ended.value.code == 0
    _, heading, example = capsys.readouterr().out.partition("Example")
    assert heading
    shown = {words[0] for words in invocations(example)}
    assert command in shown if command else shown
    assert list(mistakes(example)) == []


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "console")], ids=name)
def test_console_blocks_fit(page):
    assert [(one.place, wrong) for one in blocks(page, "console") for wrong in mistakes(one.text)] == []


def test_a_mistake_is_noticed():
    text = "$ flexbus check a.pcap --jsn --expect=x && flexbus chek  # --why"
    assert list(mistakes(text)) == ["check --jsn", "chek"]
