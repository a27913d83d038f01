"""Keeps made-up and replayed traffic off real networks, unless the operator names both ends."""

from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network

from flex_schemas.errors import FlexError

_LOOPBACK = IPv4Address("127.0.0.1")
_OUR_GROUPS = IPv4Network("239.255.0.0/16")


class SendError(FlexError):
    """Sending was refused, or failed."""


class Guard:
    """Decides where a sender may send. It opens no socket."""

    def __init__(
        self, interface: str | None, destinations: Iterable[str] = (), ttl: int | None = None
    ) -> None:
        if ttl is not None and not 0 <= ttl <= 255:
            raise SendError(f"a TTL is from 0 to 255, not {ttl}")
        try:
            self.interface = _LOOPBACK if interface is None else IPv4Address(interface)
        except ValueError:
            raise SendError(
                f"the interface {interface!r} must be given by its IPv4 address, such as 127.0.0.1"
            ) from None
        if self.interface.is_unspecified or self.interface.is_multicast:
            raise SendError(f"{interface} is not the address of one interface")
        try:
            self._named = [IPv4Network(destination) for destination in destinations]
        except ValueError as error:
            raise SendError(f"a destination must be an IPv4 address or network: {error}") from None
        self._interface_named = interface is not None
        if not self.interface.is_loopback and not self._named:
            raise SendError(
                f"interface {interface} is not loopback: sending there needs a destination named as well"
            )
        for network in self._named:
            self.check(str(network[0]))
            self.check(str(network[-1]))

    def check(self, address: str) -> None:
        """Raise unless datagrams may go to the address."""
        try:
            target = IPv4Address(address)
        except ValueError:
            raise SendError(f"{address!r} is not an IPv4 address") from None
        if self.interface.is_loopback and (target.is_loopback or target in _OUR_GROUPS):
            return
        if not self._interface_named:
            raise SendError(
                f"{address} is neither loopback nor in {_OUR_GROUPS}: "
                "sending there needs both an interface and that destination named"
            )
        if not any(target in network for network in self._named):
            raise SendError(f"{address} was not named as a destination for interface {self.interface}")
        if self.interface.is_loopback and not target.is_multicast:
            raise SendError(f"{address} cannot be reached from the loopback interface {self.interface}")
