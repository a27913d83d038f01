"""Takes what is waiting in a socket, with the kernel's times, in as few calls as the system allows."""

import ctypes
import mmap
import socket
import struct
import sys
import time
from collections.abc import Callable
from itertools import repeat

#: The receive time in nanoseconds, the address and port that it was sent to, the payload, and the sender.
Heard = tuple[int, str, int, bytes, object]
Receive = Callable[[socket.socket, str, int], list[Heard]]

BATCH = 256
_SLOT_BYTES = 65_536
_TIMESTAMP = struct.Struct("ll")
# struct mmsghdr, iovec, a cmsghdr with its timespec, and sockaddr_in on 64-bit Linux, in 8-byte words.
_HEADER_WORDS, _VECTOR_WORDS, _CONTROL_WORDS, _NAME_WORDS = 8, 2, 4, 2
_LENGTH_WORD, _SECONDS_WORD = 7, 2


def receive_plainly(source: socket.socket, address: str, port: int) -> list[Heard]:
    """Up to BATCH datagrams, a call for each."""
    heard: list[Heard] = []
    while len(heard) < BATCH:
        try:
            payload, control, _, sender = source.recvmsg(_SLOT_BYTES, 64)
        except BlockingIOError:
            break
        seconds, nanoseconds = _TIMESTAMP.unpack(control[0][2]) if control else (0, time.time_ns())
        heard.append((seconds * 1_000_000_000 + nanoseconds, address, port, payload, sender))
    return heard


class _ManyAtOnce:
    """recvmmsg. It never blocks, so it keeps the interpreter's lock, which would take 5 ms to get back."""

    def __init__(self) -> None:
        self._call = ctypes.PyDLL(None).recvmmsg
        self._call.argtypes = [ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int, ctypes.c_void_p]
        self._data = mmap.mmap(-1, BATCH * _SLOT_BYTES, mmap.MAP_PRIVATE)  # only touched pages take memory
        self._headers, headers_at = _words(_HEADER_WORDS)
        self._vectors, vectors_at = _words(_VECTOR_WORDS)
        self._controls, controls_at = _words(_CONTROL_WORDS)
        self._names, names_at = _words(_NAME_WORDS)
        self._headers_at = headers_at
        data_at = ctypes.addressof(ctypes.c_char.from_buffer(self._data))
        for slot in range(BATCH):
            vector, control, name = (8 * slot * size for size in (_VECTOR_WORDS, _CONTROL_WORDS, _NAME_WORDS))
            struct.pack_into("PN", self._vectors, vector, data_at + slot * _SLOT_BYTES, _SLOT_BYTES)
            struct.pack_into(
                "PIPNPN",
                self._headers,
                8 * slot * _HEADER_WORDS,
                *(names_at + name, 8 * _NAME_WORDS),
                *(vectors_at + vector, 1),
                *(controls_at + control, 8 * _CONTROL_WORDS),
            )

    def __call__(self, source: socket.socket, address: str, port: int) -> list[Heard]:
        count = self._call(source.fileno(), self._headers_at, BATCH, socket.MSG_DONTWAIT, None)
        if count <= 0:
            return []
        data, controls = self._data, self._controls[: count * _CONTROL_WORDS]
        lengths = self._headers[_LENGTH_WORD : count * _HEADER_WORDS : _HEADER_WORDS]
        starts = range(0, count * _SLOT_BYTES, _SLOT_BYTES)
        payloads = [data[start : start + length] for start, length in zip(starts, lengths, strict=True)]
        stamps = zip(
            controls[_SECONDS_WORD::_CONTROL_WORDS],
            controls[_SECONDS_WORD + 1 :: _CONTROL_WORDS],
            strict=True,
        )
        times = [seconds * 1_000_000_000 + nanoseconds for seconds, nanoseconds in stamps]
        return list(zip(times, repeat(address), repeat(port), payloads, self._names[::_NAME_WORDS]))


def _words(each: int) -> tuple[memoryview, int]:
    memory = bytearray(8 * each * BATCH)
    return memoryview(memory).cast("q"), ctypes.addressof(ctypes.c_char.from_buffer(memory))


def best_receive() -> Receive:
    """The fastest way that this system has. It is for one thread."""
    if sys.platform == "linux" and sys.byteorder == "little" and sys.maxsize > 1 << 32:
        return _ManyAtOnce()
    return receive_plainly
