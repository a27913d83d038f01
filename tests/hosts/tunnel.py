"""Carries TCP connections into and out of a Unix socket, which is the one way out of a test's namespace."""

import socket
from contextlib import contextmanager, suppress
from threading import Thread


def _socket_for(address):
    return socket.socket(socket.AF_UNIX if isinstance(address, str) else socket.AF_INET)


def _pump(source, sink):
    with suppress(OSError):
        if sink.family == socket.AF_INET:
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        while data := source.recv(1 << 16):
            sink.sendall(data)
    with suppress(OSError):
        sink.shutdown(socket.SHUT_RDWR)


def _carry(near, target):
    with suppress(OSError), near, _socket_for(target) as far:
        far.connect(target)
        back = Thread(target=_pump, args=(far, near), daemon=True)
        back.start()
        _pump(near, far)
        back.join()


@contextmanager
def tunnel(entrance, target):
    def accept():
        with suppress(OSError):
            while True:
                Thread(target=_carry, args=(listener.accept()[0], target), daemon=True).start()

    with _socket_for(entrance) as listener:
        listener.bind(entrance)
        listener.listen()
        Thread(target=accept, daemon=True).start()
        try:
            yield
        finally:
            listener.shutdown(socket.SHUT_RDWR)
