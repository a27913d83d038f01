"""`flexbus exchange`."""

import json
import os
from contextlib import closing
from http import HTTPStatus
from http.client import HTTPConnection, HTTPException, HTTPSConnection
from typing import Annotated, Any
from urllib.parse import urlencode, urlsplit

import typer

from flex_schemas.errors import FlexError
from flex_schemas.records import json_line
from flex_simulator.scenario._mistakes import did_you_mean
from flexbus._control._verbs import VERBS, Verb

_PATIENCE_SECONDS = 600
_LISTS = ("ex_rights",)


def command(
    verb: Annotated[str, typer.Argument(metavar="VERB")],
    words: Annotated[list[str] | None, typer.Argument(metavar="[VALUE]... [KEY=VALUE]...")] = None,
) -> None:
    """Drive the exchange of `flexbus up --exchange`, found by FLEXBUS_CONTROL_URL and FLEXBUS_CONTROL_TOKEN.

    It returns once consumers can see the effect, and prints the answer as JSON Lines. Further keys are
    those of a scenario's events and faults.

    \b
    {verbs}

    \b
    Example:
      flexbus exchange price 7203 2900
      flexbus exchange change 7203 order_ban=market order_ban_side=sell
      flexbus exchange start-fault line_down line=A && flexbus exchange advance to=09:00
    """
    if verb not in VERBS:
        raise FlexError(
            f"there is no verb {verb!r}{did_you_mean(verb, VERBS) or '; see flexbus exchange --help'}"
        )
    answer = _call(verb, _keys(verb, words or []))
    for line in answer.get("issues", [answer]):
        print(json_line(line))


def _usage(name: str, verb: Verb) -> str:
    fields = getattr(verb.request, "model_fields", {})
    optional = {key for key, field in fields.items() if not field.is_required()}
    return " ".join(
        [name, *(f"[{key.upper()}]" if key in optional else key.upper() for key in verb.positional)]
    )


command.__doc__ = (command.__doc__ or "").format(
    verbs="\n    ".join(f"{_usage(name, verb):<27}{verb.summary}" for name, verb in VERBS.items())
)


def _keys(name: str, words: list[str]) -> dict[str, object]:
    keys: dict[str, object] = {}
    unnamed = iter(VERBS[name].positional)
    for word in words:
        key, equals, value = word.partition("=")
        key, value = (key.replace("-", "_"), value) if equals else (next(unnamed, ""), word)
        if not key:
            raise FlexError(f"{word!r} has no place: write {_usage(name, VERBS[name])}, and then KEY=VALUE")
        if key in keys:
            raise FlexError(f"{key} is given twice")
        keys[key] = value.replace(",", " ").split() if key in _LISTS else value
    return keys


def _call(name: str, keys: dict[str, object]) -> Any:
    """It follows no redirect and uses no proxy, so the token goes only where the URL says."""
    url, token = (os.environ.get(f"FLEXBUS_CONTROL_{part}", "").strip() for part in ("URL", "TOKEN"))
    if not (url and token):
        raise FlexError(
            "set FLEXBUS_CONTROL_URL and FLEXBUS_CONTROL_TOKEN to what `flexbus up --exchange` printed"
        )
    if not (token.isascii() and token.isprintable()):
        raise FlexError("FLEXBUS_CONTROL_TOKEN holds characters that no token has")
    method = VERBS[name].method
    try:
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError("it is not a URL such as http://127.0.0.1:8090")
        connect = HTTPSConnection if parts.scheme == "https" else HTTPConnection
        with closing(connect(parts.hostname, parts.port, timeout=_PATIENCE_SECONDS)) as connection:
            connection.request(
                method,
                f"{parts.path.rstrip('/')}/{name}" + (f"?{urlencode(keys)}" if method == "GET" else ""),
                json.dumps(keys) if method == "POST" else None,
                {"Authorization": f"Bearer {token}", "Content-Type": "application/json"},
            )
            response = connection.getresponse()
            body = response.read()
    except (OSError, ValueError, HTTPException) as error:
        raise FlexError(f"cannot reach the exchange at FLEXBUS_CONTROL_URL={url}: {error}") from None
    if response.status == HTTPStatus.UNAUTHORIZED:
        raise FlexError(f"the exchange at {url} has another token than FLEXBUS_CONTROL_TOKEN")
    try:
        answer = dict(json.loads(body))
    except (ValueError, TypeError):
        raise FlexError(f"{url} is not an exchange: it answers {response.status} {response.reason}") from None
    if response.status != HTTPStatus.OK:
        raise FlexError(str(answer.get("error", response.reason)))
    return answer
