"""What our aiohttp servers share."""

import logging

from aiohttp import web
from aiohttp.http import HttpProcessingError

#: A caller's broken HTTP, or its hanging up, is no fault of ours, so it leaves no traceback.
_CALLERS_FAULTS = (HttpProcessingError, web.RequestPayloadError, ConnectionError)
_log = logging.getLogger(__name__)
_log.addFilter(lambda record: not (record.exc_info and isinstance(record.exc_info[1], _CALLERS_FAULTS)))


def runner_of(app: web.Application) -> web.AppRunner:
    return web.AppRunner(app, access_log=None, logger=_log, auto_decompress=False, shutdown_timeout=1)
