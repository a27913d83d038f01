# cython: boundscheck=True, wraparound=False
"""Sends a whole block in few system calls. Plain Python, which `_burst.pxd` types when it is compiled."""

from __future__ import annotations

import ctypes
import errno
import os
import socket
import sys
from array import array
from collections.abc import Callable

from flex_schemas.capture import Block
from flex_schemas.markers import MARKER_PREFIX


def _find_sendmmsg() -> Callable[[int, int, int, int], int] | None:
    """Linux's call that sends many datagrams, where its structures are laid out as `_messages` assumes."""
    if (sys.platform, sys.byteorder, ctypes.sizeof(ctypes.c_void_p)) != ("linux", "little", 8):
        return None
    function = getattr(ctypes.CDLL(None, use_errno=True), "sendmmsg", None)
    if function is not None:
        function.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int]
    return function


sendmmsg = _find_sendmmsg()


def with_clocks(
    block: Block, clock_ns: int, clock_destination: int, clock_form: bytes
) -> tuple[Block, int, int, int]:
    """The block without its markers, and with a clock before each datagram of a new millisecond.

    `clock_form` has %d for the time. Also gives the last clock, which was `clock_ns` before, and the
    traffic's count and bytes.
    """
    index = array("q", bytes(16 * len(block.index)))
    numbers, slots, data = block.index, index, block.data
    pieces = [data]
    size = len(data)
    marker_start = MARKER_PREFIX[0]
    filled = count = payload_bytes = 0
    for at in range(0, len(numbers), 4):
        time_ns, offset, length = numbers[at], numbers[at + 2], abs(numbers[at + 3])
        if (
            length
            and data[offset] == marker_start
            and data.startswith(MARKER_PREFIX, offset, offset + length)
        ):
            continue
        if time_ns // 1_000_000 != clock_ns // 1_000_000:
            clock_ns = time_ns
            clock = clock_form % time_ns
            pieces.append(clock)
            _put(slots, filled, time_ns, clock_destination, size, len(clock))
            size += len(clock)
            filled += 4
        _put(slots, filled, time_ns, numbers[at + 1], offset, length)
        filled += 4
        count += 1
        payload_bytes += length
    return Block(b"".join(pieces), index[:filled]), clock_ns, count, payload_bytes


def _put(slots: array[int], at: int, time_ns: int, destination: int, offset: int, length: int) -> None:
    slots[at] = time_ns
    slots[at + 1] = destination
    slots[at + 2] = offset
    slots[at + 3] = length


def transmit(sender: socket.socket, block: Block) -> None:
    """Send every datagram of the block, in order."""
    if sendmmsg is None:
        for datagram in block:
            sender.sendto(datagram.payload, (datagram.address, datagram.port))
        return
    messages = _messages(block)
    done = 0
    while done < len(block):
        count = sendmmsg(sender.fileno(), messages.buffer_info()[0] + 64 * done, len(block) - done, 0)
        if count >= 0:
            done += count
        elif (code := ctypes.get_errno()) != errno.EINTR:
            raise OSError(code, os.strerror(code))


def _messages(block: Block) -> array[int]:
    """For each datagram a `struct mmsghdr` of eight words; then for each, an `iovec` and a `sockaddr_in`."""
    count, size = len(block), len(block.data)
    messages = array("Q", bytes(96 * count))
    numbers, words = block.index, messages
    words_address = messages.buffer_info()[0]
    data_address = ctypes.cast(ctypes.c_char_p(block.data), ctypes.c_void_p).value or 0
    family = int(socket.AF_INET)
    for n in range(count):
        destination, offset, length = numbers[4 * n + 1], numbers[4 * n + 2], numbers[4 * n + 3]
        if offset < 0 or length < 0 or offset > size - length:
            raise ValueError("a block's index points outside its data")
        extra = 8 * count + 4 * n
        words[8 * n] = words_address + 8 * (extra + 2)  # msg_name
        words[8 * n + 1] = 16  # msg_namelen
        words[8 * n + 2] = words_address + 8 * extra  # msg_iov
        words[8 * n + 3] = 1  # msg_iovlen
        words[extra] = data_address + offset
        words[extra + 1] = length
        words[extra + 2] = family | _swapped(destination, 2) << 16 | _swapped(destination >> 16, 4) << 32
    return messages


def _swapped(number: int, size: int) -> int:
    """The lowest `size` bytes in network order."""
    swapped = 0
    for byte in range(size):
        swapped = swapped << 8 | number >> 8 * byte & 0xFF
    return swapped
