"""What a capture may ask of us. Each limit is far above real use, and docs/limits.md states it."""

from flex_schemas.errors import FlexError

MIB = 1 << 20

#: libpcap's largest snap length.
MAX_PACKET_BYTES = 262_144
#: The most that UDP over IPv4 can carry.
MAX_PAYLOAD_BYTES = 65_507
MAX_PCAPNG_BLOCK_BYTES = 4 * MIB
MAX_INTERFACES = 4096
#: Counting each file inside a zip, and each day or group that a Historical file holds after another.
MAX_FILES = 1024

MAX_COMPRESSION_LAYERS = 3
#: A file may expand to the allowance plus this many times the bytes read of it.
MAX_EXPANSION = 500
EXPANSION_ALLOWANCE_BYTES = 32 * MIB
MAX_WINDOW_BYTES = 128 * MIB

MAX_FRAGMENT_BYTES = 4 * MIB
FRAGMENT_WAIT_NS = 2_000_000_000
#: Of other packets, which wait behind a fragment.
MAX_BYTES_BEHIND_FRAGMENT = 8 * MIB

#: Packets of several interfaces or queues are stored out of order by less than this.
DISORDER_NS = 2_000_000_000
#: A running feed is never quiet for so long: its health checks are a minute apart.
JUMP_NS = 70_000_000_000
#: In one file, counting each file that was joined on.
MAX_TIME_JUMPS = 20_000

#: Times of day in one Historical file. A group sends about 650 a day.
MAX_HISTORICAL_TIMES = 1_000_000


class CaptureError(FlexError):
    """A capture cannot be read, or a datagram cannot be written to one."""
