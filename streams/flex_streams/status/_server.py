"""Serves the page, its files and the API."""

import asyncio
import os
import signal
import socket
from collections.abc import Callable
from contextlib import suppress
from http import HTTPStatus
from ipaddress import ip_address
from urllib.parse import urlsplit

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from flex_schemas.errors import FlexError
from flex_schemas.records import to_json
from flex_streams._http import runner_of
from flex_streams.kafka import KafkaProblem, KafkaUnreachable, admin
from flex_streams.settings import KafkaSettings
from flex_streams.status._api import ROUTES, Route, openapi
from flex_streams.status._board import NotFound, NotKnownYet
from flex_streams.status._follower import Follower
from flex_streams.status._static import script_of, static_text

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
    "require-trusted-types-for 'script'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "flexbus",
}


def serve(
    settings: KafkaSettings,
    *,
    host: str = "127.0.0.1",
    port: int = 8080,
    feed: str | None = None,
    days: int = 4,
    stale_seconds: float = 30,
    on_listening: Callable[[str], None] = print,
) -> None:
    """Serve until SIGINT or SIGTERM. An absent broker is shown on the page; a refusal to sign in is raised.

    `feed` is the one that the page opens on. `on_listening` is given the page's address.
    """
    follower = Follower(settings, days=days, stale_seconds=stale_seconds, default=feed)
    with _listen(host, port) as listener:
        with suppress(KafkaUnreachable):
            admin(settings)
        address, port = listener.getsockname()[:2]
        app = _application(follower, host if ip_address(address).is_loopback else None)
        url = f"http://{f'[{address}]' if ':' in address else address}:{port}/"
        follower.start()
        try:
            asyncio.run(_run(app, listener, lambda: on_listening(url)))
        finally:
            follower.stop()


def _listen(host: str, port: int) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except (OSError, OverflowError, TypeError) as error:
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if number and number > 0 else error
        raise FlexError(f"cannot serve on {host}:{port}: {reason}. See --host and --port.") from None


async def _run(app: web.Application, listener: socket.socket, ready: Callable[[], None]) -> None:
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    runner = runner_of(app)
    await runner.setup()
    try:
        await web.SockSite(runner, listener).start()
        ready()
        await stop.wait()
    finally:
        await runner.cleanup()


def _application(follower: Follower, loopback_name: str | None) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        # Another site's page can reach loopback by pointing its own name at 127.0.0.1.
        if loopback_name is not None and not _is_local(request.headers.get("Host", ""), loopback_name):
            return _refusal(HTTPStatus.FORBIDDEN, "this server answers only to localhost; see --host")
        try:
            return await handler(request)
        except web.HTTPMethodNotAllowed:
            response = _refusal(HTTPStatus.METHOD_NOT_ALLOWED, "this server is read-only")
            response.headers["Allow"] = "GET, HEAD"
            return response
        except web.HTTPNotFound:
            return _refusal(HTTPStatus.NOT_FOUND, "there is no such path; see /openapi.json")

    async def harden(_: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(_HEADERS)

    async def ready(_: web.Request) -> web.Response:
        reason = follower.unready
        status = HTTPStatus.SERVICE_UNAVAILABLE if reason else HTTPStatus.OK
        return web.Response(text=f"{reason or 'ok'}\n", status=status)

    app = web.Application(middlewares=[guard])
    app.on_response_prepare.append(harden)
    app.router.add_get("/", _fixed(static_text("page.html"), "text/html"))
    app.router.add_get("/style.css", _fixed(static_text("style.css"), "text/css"))
    app.router.add_get(
        "/page.js", _fixed(script_of("questions.js", "issues.js", "page.js"), "text/javascript")
    )
    app.router.add_get("/openapi.json", _fixed(msgspec.json.encode(openapi()).decode(), "application/json"))
    app.router.add_get("/livez", _fixed("ok\n", "text/plain"))
    app.router.add_get("/readyz", ready)
    for route in ROUTES:
        app.router.add_get(route.path, _endpoint(follower, route))
    return app


def _is_local(header: str, bound_as: str) -> bool:
    try:
        name = urlsplit(f"//{header}").hostname or ""
        return name in ("localhost", bound_as.lower()) or ip_address(name).is_loopback
    except ValueError:
        return False


def _fixed(text: str, content_type: str) -> Handler:
    async def handle(_: web.Request) -> web.Response:
        return web.Response(text=text, content_type=content_type)

    return handle


def _endpoint(follower: Follower, route: Route) -> Handler:
    def answer(given: dict[str, str]) -> bytes:
        with follower.lock:
            record = route.answer(follower, given)
        return msgspec.json.encode(to_json(record))

    async def handle(request: web.Request) -> web.Response:
        if odd := sorted(set(request.query) - set(route.query)):
            known = ", ".join(route.query) or "none"
            return _refusal(HTTPStatus.BAD_REQUEST, f"there is no parameter {odd[0]!r}; there are: {known}")
        try:
            if route.exact and (
                twice := [name for name in route.query if len(request.query.getall(name, ())) > 1]
            ):
                raise FlexError(f"{twice[0]}: it is given more than once")
            body = await asyncio.to_thread(answer, {**request.query, **request.match_info})
        except NotFound as error:
            return _refusal(HTTPStatus.NOT_FOUND, str(error))
        except (KafkaProblem, NotKnownYet) as error:
            return _refusal(HTTPStatus.SERVICE_UNAVAILABLE, str(error))
        except FlexError as error:
            return _refusal(HTTPStatus.BAD_REQUEST, str(error))
        return web.Response(body=body, content_type="application/json")

    return handle


def _refusal(status: HTTPStatus, reason: str) -> web.Response:
    return web.json_response({"error": reason}, status=status)
