"""The control API's description, and what is refused before any stack is reached."""

import json
import socket
from pathlib import Path

import pytest
from openapi_spec_validator import validate

from flex_simulator._exchange._requests import EVENT_REQUESTS
from flexbus._control._openapi import openapi
from flexbus._control._verbs import VERBS
from flexbus.cli import main

DOCS = Path(__file__).parents[2] / "docs"


def test_the_openapi_file_is_valid_and_current():
    """`make schemas` writes it."""
    document = json.loads((DOCS / "control-api.json").read_text())
    validate(document)
    assert document == openapi()


def test_every_event_is_a_verb_and_every_verb_is_in_the_manual():
    assert set(EVENT_REQUESTS.values()) <= {verb.request for verb in VERBS.values()}
    manual = (DOCS / "control-api.md").read_text(encoding="utf-8")
    assert [name for name in VERBS if f"| `{name}" not in manual] == []


@pytest.fixture
def taken_port():
    """Bound, so that it is nobody else's, and refusing connections."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


@pytest.mark.parametrize(
    ("words", "variables", "message"),
    [
        ("exchange prise 7203 1", {}, "no verb 'prise'; did you mean price?"),
        ("exchange price 7203 1 2", {}, "'2' has no place: write price CODE PRICE"),
        ("exchange price 7203 code=1", {}, "code is given twice"),
        ("exchange state", {"URL": ""}, "set FLEXBUS_CONTROL_URL and FLEXBUS_CONTROL_TOKEN"),
        ("exchange state", {"URL": "127.0.0.1"}, "not a URL such as"),
        ("exchange state", {"TOKEN": "トークン"}, "characters that no token has"),
        ("exchange state", {}, "cannot reach the exchange at FLEXBUS_CONTROL_URL=http://127.0.0.1:"),
        ("up demo", {}, "are for --exchange"),
        ("up --exchange --config feed.toml", {}, "from its scenario"),
        ("up --exchange dmeo", {}, "Did you mean 'demo'"),
        ("up --exchange --date 2026-01-01", {}, "not a business day"),
        ("up --exchange --size 1 --control-port {port}", {}, "cannot serve on 127.0.0.1:"),
        ("up --exchange {production}", {}, "never feeds production"),
        ("up --exchange", {"TOKEN": "short"}, "8 to 200 ASCII characters"),
    ],
)
def test_a_mistake_is_named(words, variables, message, taken_port, tmp_path, monkeypatch, capsys):
    (production := tmp_path / "production.toml").write_text("production = true\nmarket.size = 1")
    monkeypatch.setattr("flexbus.stack._signals.interrupt_on_termination", lambda: None)
    for name, value in ({"URL": f"http://127.0.0.1:{taken_port}", "TOKEN": "any-token"} | variables).items():
        monkeypatch.setenv(f"FLEXBUS_CONTROL_{name}", value)
    with pytest.raises(SystemExit) as ended:
        main([word.format(port=taken_port, production=production) for word in words.split()])
    assert ended.value.code == 2
    assert message in capsys.readouterr().err
