"""Serves the control API, from a thread of its own."""

import asyncio
import hmac
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from threading import Thread

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from flex_schemas.errors import FlexError
from flex_simulator.scenario._mistakes import Mistake, did_you_mean
from flex_streams._http import runner_of
from flexbus._control._desk import Closed, ExchangeDesk
from flexbus._control._openapi import openapi
from flexbus._control._verbs import VERBS, Verb

#: The largest datagram, in hexadecimal, fits.
_LARGEST_BODY = 256 << 10


@contextmanager
def serving(desk: ExchangeDesk, listener: socket.socket, token: str) -> Iterator[None]:
    loop = asyncio.new_event_loop()
    runner = runner_of(_application(desk, token))
    loop.run_until_complete(runner.setup())
    loop.run_until_complete(web.SockSite(runner, listener).start())
    thread = Thread(target=loop.run_forever, name="control", daemon=True)
    thread.start()
    try:
        yield
    finally:
        asyncio.run_coroutine_threadsafe(runner.cleanup(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def _application(desk: ExchangeDesk, token: str) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        scheme, _, given = request.headers.get("Authorization", "").partition(" ")
        if scheme.lower() != "bearer" or not (given.isascii() and hmac.compare_digest(given.strip(), token)):
            response = _refusal(
                HTTPStatus.UNAUTHORIZED, "send the control token as Authorization: Bearer TOKEN"
            )
            response.headers["WWW-Authenticate"] = "Bearer"
            return response
        try:
            return await handler(request)
        except Mistake as mistake:
            named = not mistake.key or str(mistake).startswith(mistake.key)
            message = str(mistake) if named else f"{mistake.key}: {mistake}"
            return _refusal(HTTPStatus.BAD_REQUEST, message, mistake.key or None)
        except Closed as error:
            return _refusal(HTTPStatus.CONFLICT, str(error))
        except FlexError as error:
            return _refusal(HTTPStatus.SERVICE_UNAVAILABLE, str(error))
        except web.HTTPNotFound:
            hint = did_you_mean(request.path[1:], VERBS) or "; see /openapi.json"
            return _refusal(HTTPStatus.NOT_FOUND, f"there is no such verb{hint}")
        except web.HTTPMethodNotAllowed as error:
            response = _refusal(
                HTTPStatus.METHOD_NOT_ALLOWED, f"use {min(error.allowed_methods)} for this verb"
            )
            response.headers["Allow"] = error.headers["Allow"]
            return response
        except web.HTTPRequestEntityTooLarge:
            return _refusal(
                HTTPStatus.REQUEST_ENTITY_TOO_LARGE, f"a body is at most {_LARGEST_BODY >> 10} KiB"
            )

    async def document(_: web.Request) -> web.Response:
        return web.json_response(openapi())

    app = web.Application(middlewares=[guard], client_max_size=_LARGEST_BODY)
    app.router.add_get("/openapi.json", document)
    for name, verb in VERBS.items():
        app.router.add_route(verb.method, f"/{name}", _endpoint(desk, verb))
    return app


def _endpoint(desk: ExchangeDesk, verb: Verb) -> Handler:
    async def handle(request: web.Request) -> web.Response:
        keys: dict[str, object] = dict(request.query)
        if verb.method == "POST":
            for key in keys:  # passed over, `stop-fault?fault=1` would stop them all
                raise Mistake(key, "belongs in the body, as JSON, and not in the URL")
            try:
                body = (await request.read()).decode("utf-8-sig")
                keys = msgspec.json.decode(body.strip() or "{}", type=dict[str, object])
            except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
                raise Mistake("", f"the body should be a JSON object, in UTF-8: {error}") from None
        answer = await asyncio.to_thread(desk.do, verb, keys)
        return web.json_response(text=answer.model_dump_json())

    return handle


def _refusal(status: HTTPStatus, reason: str, field: str | None = None) -> web.Response:
    return web.json_response({"error": reason, "field": field}, status=status)
