"""Sets an exchange up beside a local stack. What can be refused is refused before the stack starts."""

import os
import re
import secrets
import socket
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date
from typing import NoReturn

from flex_schemas import jst
from flex_schemas.errors import FlexError
from flex_schemas.market import Calendar
from flex_simulator import simulate
from flex_streams.bridge._publishing.tail import read_tail
from flex_streams.kafka import is_production
from flex_streams.settings import KafkaSettings, Settings
from flexbus._control._desk import ExchangeDesk
from flexbus._control._server import serving
from flexbus._scenario_rules import check_rules
from flexbus.stack import Stack, free_ports

_STEP_SECONDS = 0.2


class Opening:
    def __init__(
        self,
        scenario: str | None,
        kafka: KafkaSettings,
        *,
        day: date | None,
        size: int | None,
        port: int | None,
    ) -> None:
        self.port = port or free_ports(1, socket.SOCK_DGRAM)[0]
        self.token = os.environ.get("FLEXBUS_CONTROL_TOKEN") or secrets.token_hex(16)
        if not re.fullmatch("[!-~]{8,200}", self.token):
            raise FlexError("FLEXBUS_CONTROL_TOKEN should be 8 to 200 ASCII characters, with no space")
        self._simulation = simulate(scenario, date=day, size=size, port=self.port)
        check_rules(self._simulation.scenario, scenario)
        #: Of the stack's bridge.
        self.settings = Settings.model_validate(
            tomllib.loads(self._simulation.scenario.settings_toml(self.port))
        )
        if self.settings.production:
            raise FlexError(f"{scenario} sets production = true, and a test exchange never feeds production")
        if (kafka.bootstrap_servers or kafka.properties) and is_production(kafka):
            raise FlexError(
                f"the {kafka.prefix}.* topics are marked as production, and a test exchange never runs among "
                "them. Name another cluster, or another --prefix"
            )

    @contextmanager
    def opened(self, stack: Stack, listener: socket.socket) -> Iterator[Callable[[], NoReturn]]:
        """Play the morning, and serve the API. Gives what runs the exchange until it is interrupted."""
        self._begin_after_the_feed(stack)
        with (
            ExchangeDesk(self._simulation, stack, self.settings) as desk,
            serving(desk, listener, self.token),
        ):

            def run() -> NoReturn:
                while True:
                    stack.check()
                    desk.keep_time()
                    time.sleep(_STEP_SECONDS)

            yield run

    def _begin_after_the_feed(self, stack: Stack) -> None:
        """A cluster may hold the feed from an earlier run, and a feed's time never goes back."""
        tail, scenario = read_tail(stack.kafka, stack.feed), self._simulation.scenario
        if tail is None or (reached := jst.from_ms(tail.entry.at).date()) < self._simulation.days[0]:
            return
        if scenario.date:
            raise FlexError(
                f"the feed {stack.feed} has reached {reached}: give a later --date, or another --feed"
            )
        day = Calendar(scenario.calendar.closed, scenario.calendar.open).next_business_day(reached)
        self._simulation = simulate(scenario, date=day, port=self.port)


def listen(host: str, port: int) -> tuple[socket.socket, str]:
    """A socket for the API, and its URL. Port 0 is a free one."""
    try:
        listener = socket.create_server(
            (host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET
        )
    except (OSError, OverflowError, TypeError) as error:
        raise FlexError(
            f"cannot serve on {host}:{port}: {error}. See --control-host and --control-port"
        ) from None
    address, port = listener.getsockname()[:2]
    address = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(address, address)
    return listener, f"http://{f'[{address}]' if ':' in address else address}:{port}"
