"""A label at the end of a datagram says where it is stored, and stays with it through every merge."""

import struct
from collections.abc import Iterable

from flex_schemas.capture._datagram import Block

#: The file's place among those read, and the packet's number in it.
LABEL = struct.Struct("<iq")


def labelled(block: Block, file: int | None, packets: Iterable[int]) -> Block:
    """With no `file`, the block as it is."""
    if file is None:
        return block
    pairs = zip(block, packets, strict=False)
    return Block.of(one._replace(payload=one.payload + LABEL.pack(file, packet)) for one, packet in pairs)
