"""The JSON API. Its routes and its OpenAPI description come from one table."""

from collections.abc import Callable, Mapping
from datetime import UTC, date, datetime
from importlib.metadata import version
from typing import Any, NamedTuple

import msgspec

from flex_schemas.errors import FlexError
from flex_schemas.records import Quality, Record
from flex_streams._explain.records import Story
from flex_streams._lookup import day_named
from flex_streams.client._order import Account, Allowance, OrderCheck, Side, allowances, order_of
from flex_streams.status._follower import Follower
from flex_streams.status._views import DayView, IssueView, Matches, Overview, Problem

_Given = Mapping[str, str]

_USUAL_LIMIT, _MOST_LIMIT, _LONGEST_QUERY = 20, 500, 100
_QUALITIES = [quality.value for quality in Quality if quality is not Quality.UNKNOWN]
_TEXT = {"type": "string"}
_DAY = {"type": "string", "format": "date"}
_FLAG = {"type": "boolean", "default": False}
_PARAMETERS: dict[str, tuple[str, dict[str, Any]]] = {
    "feed": ("The feed's name.", _TEXT),
    "exchange": ("XTKS, XNGO, XFKA or XSAP.", _TEXT),
    "code": ("The issue's code.", _TEXT),
    "day": ("A JST day. By default the feed's latest.", _DAY),
    "business_day": ("By default the feed's current one; for an order, today.", _DAY),
    "q": (
        "A code, an ISIN or a name or part of one, in any width or case.",
        _TEXT | {"maxLength": _LONGEST_QUERY},
    ),
    "quality": ("Only issues of this quality.", {"type": "string", "enum": _QUALITIES}),
    "limit": (
        "The most issues to give.",
        {"type": "integer", "minimum": 1, "maximum": _MOST_LIMIT, "default": _USUAL_LIMIT},
    ),
    "side": ("The order's side.", _TEXT | {"enum": list(Side)}),
    "quantity": ("Shares; yen of face value for a bond.", {"type": "integer"}),
    "price": ("In yen, such as 2850.5. Leave it out for a market order.", _TEXT),
    "account": ("Whose order it is.", _TEXT | {"enum": list(Account), "default": Account.PROPRIETARY}),
    "margin": ("It is a margin order.", _FLAG),
    "short_sale": ("It is a short sale.", _FLAG),
    "allow": (
        "What would otherwise refuse every order. With damaged, each issue is judged by its own quality.",
        {"type": "array", "items": _TEXT | {"enum": list(Allowance)}},
    ),
}
_REQUIRED = ("side", "quantity")
_REFUSALS = {
    "400": "A parameter is wrong.",
    "404": "There is no such feed, day or issue.",
    "503": "Not known yet: Kafka or the schema registry is away, or the topics are still being read.",
}


class Route(NamedTuple):
    path: str
    name: str
    summary: str
    query: tuple[str, ...]
    answers: type[Record]
    answer: Callable[[Follower, _Given], Record]
    refusals: tuple[str, ...] = tuple(_REFUSALS)
    #: A parameter that comes twice is refused.
    exact: bool = False


def _day(given: _Given, name: str) -> date | None:
    try:
        return day_named(given.get(name))
    except FlexError as error:
        raise FlexError(f"{name}: {error}") from None


def _search(follower: Follower, given: _Given) -> Matches:
    text, quality, limit = given.get("q", ""), given.get("quality"), given.get("limit", str(_USUAL_LIMIT))
    if len(text) > _LONGEST_QUERY:
        raise FlexError(f"q: no code or name is longer than {_LONGEST_QUERY} characters")
    if quality not in (None, *_QUALITIES):
        raise FlexError(f"quality: {quality!r} is not one of {', '.join(_QUALITIES)}")
    if not (limit.isdecimal() and len(limit) < 10 and 1 <= int(limit) <= _MOST_LIMIT):
        raise FlexError(f"limit: {limit!r} is not a number from 1 to {_MOST_LIMIT}")
    day, wanted = _day(given, "business_day"), Quality(quality) if quality else None
    return follower.board.search(given["feed"], day, text, wanted, int(limit), datetime.now(UTC))


def _flag(given: _Given, name: str) -> bool:
    if (text := given.get(name, "false")) not in ("true", "false"):
        raise FlexError(f"{name}: {text!r:.40} is not true or false")
    return text == "true"


def _check_order(follower: Follower, given: _Given) -> OrderCheck:
    if absent := [name for name in _REQUIRED if name not in given]:
        raise FlexError(f"{absent[0]}: it is required")
    order = order_of(
        given["code"],
        side=given["side"],
        quantity=given["quantity"],
        price=given.get("price"),
        account=given.get("account", Account.PROPRIETARY),
        margin=_flag(given, "margin"),
        short_sale=_flag(given, "short_sale"),
        exchange=given["exchange"],
        day=_day(given, "business_day"),
    )
    allow = allowances(filter(None, given.get("allow", "").split(",")))
    return follower.board.check_order(given["feed"], order, allow, datetime.now(UTC))


ROUTES = (
    Route(
        "/api/v1/feeds",
        "listFeeds",
        "The feeds with their verdicts, and whether Kafka is being read",
        (),
        Overview,
        lambda follower, _: follower.overview(datetime.now(UTC)),
    ),
    Route(
        "/api/v1/feeds/{feed}",
        "getDay",
        "A day's verdicts, timeline, anomalies and changes",
        ("day",),
        DayView,
        lambda follower, given: follower.board.day(given["feed"], _day(given, "day"), datetime.now(UTC)),
    ),
    Route(
        "/api/v1/feeds/{feed}/issues",
        "searchIssues",
        "Search a business day's issues",
        ("q", "business_day", "quality", "limit"),
        Matches,
        _search,
    ),
    Route(
        "/api/v1/feeds/{feed}/issues/{exchange}/{code}",
        "getIssue",
        "One issue, and what its code means",
        ("business_day",),
        IssueView,
        lambda follower, given: follower.board.issue(
            given["feed"], _day(given, "business_day"), given["exchange"], given["code"], datetime.now(UTC)
        ),
    ),
    Route(
        "/api/v1/feeds/{feed}/issues/{exchange}/{code}/story",
        "getStory",
        "An issue's messages and doubts, in order. It is 503 at first, while a feed's are worked out",
        ("business_day",),
        Story,
        lambda follower, given: follower.board.story(
            given["feed"], _day(given, "business_day"), given["exchange"], given["code"], datetime.now(UTC)
        ),
    ),
    Route(
        "/api/v1/feeds/{feed}/issues/{exchange}/{code}/order-check",
        "checkOrder",
        "Whether the feed knows of anything against a new order. Send it only if `accepted` is true",
        ("side", "quantity", "price", "account", "margin", "short_sale", "business_day", "allow"),
        OrderCheck,
        _check_order,
        refusals=("400",),
        exact=True,
    ),
)


def openapi() -> dict[str, Any]:
    (problem, *answers), schemas = msgspec.json.schema_components(
        [Problem, *(route.answers for route in ROUTES)], ref_template="#/components/schemas/{name}"
    )
    paths = {}
    for route, answer in zip(ROUTES, answers, strict=True):
        in_path = [name for name in _PARAMETERS if f"{{{name}}}" in route.path]
        responses = {"200": _response(route.summary, answer)}
        responses |= {status: _response(_REFUSALS[status], problem) for status in route.refusals}
        paths[route.path] = {
            "get": {
                "operationId": route.name,
                "summary": route.summary,
                "parameters": [_parameter(name, name in in_path) for name in (*in_path, *route.query)],
                "responses": responses,
            }
        }
    about = "Read-only. Prices are strings, and times are JST. Within v1, fields are only ever added."
    return {
        "openapi": "3.1.0",
        "info": {"title": "flexbus status", "version": version("flexbus"), "description": about},
        "paths": paths,
        "components": {"schemas": schemas},
    }


def _parameter(name: str, in_path: bool) -> dict[str, Any]:
    description, schema = _PARAMETERS[name]
    place = "path" if in_path else "query"
    required = in_path or name in _REQUIRED
    parameter = {
        "name": name,
        "in": place,
        "required": required,
        "description": description,
        "schema": schema,
    }
    return parameter | {"explode": False} if schema["type"] == "array" else parameter


def _response(description: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"description": description, "content": {"application/json": {"schema": schema}}}
