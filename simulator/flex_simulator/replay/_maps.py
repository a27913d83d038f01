"""Where the operator wants a capture's destinations to go."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from ipaddress import IPv4Address, IPv4Network
from typing import Self

from flex_schemas.addresses import DEFAULT_PORT
from flex_schemas.errors import FlexError

Destination = tuple[str, int]


class ReplayError(FlexError):
    """A replay cannot be done as it was asked for."""


def _port(text: str, option: str) -> int:
    if not (re.fullmatch(r"[0-9]{1,5}", text.strip()) and 0 < int(text) < 65536):
        raise ReplayError(f"{option}: {text!r} is not a port from 1 to 65535")
    return int(text)


def _side(text: str, option: str) -> tuple[IPv4Network, int | None]:
    network, colon, port = text.strip().partition(":")
    try:
        return IPv4Network(network, strict=False), _port(port, option) if colon else None
    except ValueError:
        raise ReplayError(
            f"{option}: {network!r} is not an IPv4 address or network, such as 239.255.10.0/24"
        ) from None


@dataclass(frozen=True, slots=True)
class AddressMap:
    """Moves addresses of `origin` into `target`, keeping the bits that `target` leaves open."""

    origin: IPv4Network
    target: IPv4Network
    origin_port: int | None = None
    target_port: int | None = None

    def applies(self, address: str, port: int) -> bool:
        return IPv4Address(address) in self.origin and self.origin_port in (None, port)

    def move(self, address: str) -> str:
        return str(self.target[int(IPv4Address(address)) & int(self.target.hostmask)])


@dataclass(frozen=True, slots=True)
class Routes:
    """Where lines go. One that no map names goes to its group's loopback address."""

    port: int | None = None
    address_maps: tuple[AddressMap, ...] = ()
    #: From the port in the capture.
    port_maps: Mapping[int, int] = field(default_factory=dict)
    interface: str | None = None
    ttl: int | None = None

    @classmethod
    def parse(
        cls,
        *,
        port: int | None = None,
        maps: Iterable[str] = (),
        port_maps: Iterable[str] = (),
        destinations: Iterable[str] = (),
        interface: str | None = None,
        ttl: int | None = None,
    ) -> Self:
        """From the command line's spellings."""
        address_maps = []
        for text in maps:
            origin, equals, target = text.partition("=")
            if not equals:
                raise ReplayError(f"--map: {text!r} is not FROM=TO, such as 224.0.220.0/24=239.255.10.0/24")
            (origins, origin_port), (targets, target_port) = _side(origin, "--map"), _side(target, "--map")
            address_maps.append(AddressMap(origins, targets, origin_port, target_port))
        for text in destinations:
            network, its_port = _side(text, "--destination")
            address_maps.append(AddressMap(network, network, its_port))
        ports = {}
        for text in port_maps:
            if not (pair := re.fullmatch(r"(.*?)[=:](.*)", text)):
                raise ReplayError(f"--map-port: {text!r} is not FROM=TO, such as 51501=52000")
            ports[_port(pair[1], "--map-port")] = _port(pair[2], "--map-port")
        checked_port = None if port is None else _port(str(port), "--port")
        return cls(checked_port, tuple(address_maps), ports, interface, ttl)

    @property
    def named(self) -> list[str]:
        """The destinations that the operator has named."""
        return [str(address_map.target) for address_map in self.address_maps]

    @property
    def clock_port(self) -> int:
        return self.port or self.port_maps.get(DEFAULT_PORT, DEFAULT_PORT)

    def target(self, origin: Destination, loopback_address: str) -> Destination:
        address, port = origin
        chosen_port = self.port_maps.get(port, self.port)
        for address_map in self.address_maps:
            if address_map.applies(address, port):
                return address_map.move(address), address_map.target_port or chosen_port or port
        return loopback_address, chosen_port or self.clock_port
