"""The loopback multicast addresses that the simulator, replay and bridge use unless told otherwise."""

from ipaddress import AddressValueError, IPv4Address

from flex_schemas.errors import FlexError

__all__ = ["CLOCK_ADDRESS", "DEFAULT_GROUPS", "DEFAULT_PORT", "line_address", "parse_destination"]

DEFAULT_PORT = 51000
#: Carries clock datagrams, on the same port as the traffic.
CLOCK_ADDRESS = "239.255.0.1"
#: The groups that a bridge with no settings joins, on both lines.
DEFAULT_GROUPS = tuple(range(1, 9))


def line_address(group: int, line: int, *, mbo: bool = False) -> str:
    """Where line 0 (A) or 1 (B) of a group is sent: group 1 is 239.255.10.1 and 239.255.20.1."""
    block = 10 * (line + 1) + (5 if mbo else group // 256)
    return f"239.255.{block}.{group % 256}"


def parse_destination(text: str) -> tuple[str, int]:
    """Split `239.255.10.1:51000` into its address and port."""
    address, _, port = text.strip().rpartition(":")
    try:
        IPv4Address(address)
    except AddressValueError:
        raise FlexError(f"{text!r} is not an IPv4 address and port, such as 239.255.10.1:51000") from None
    if not (port.isascii() and port.isdigit() and len(port) <= 5 and 0 < int(port) < 65536):
        raise FlexError(f"{text!r} needs a port from 1 to 65535")
    return address, int(port)
