"""A TCP proxy on loopback that stands for a network link, and can be made slow or silent."""

import socket
import threading
import time
from contextlib import contextmanager, suppress

from tests.support.server import free_port

_CHUNK_BYTES = 16 * 1024


class Link:
    """Forwards connections from `port` to `target_port`, which may be changed, until it is closed."""

    def __init__(self, target_port):
        self.port, self.target_port = free_port(), target_port
        self._listener = socket.create_server(("127.0.0.1", self.port))
        # A real link holds little, so that a sender soon feels its speed.
        self._listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 * _CHUNK_BYTES)
        self._changed = threading.Condition()
        self._sockets, self._silenced = set(), set()
        self._bytes_per_second = None
        self._busy_until = {"to server": 0.0, "to client": 0.0}
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    @contextmanager
    def throttled(self, bits_per_second):
        """All connections share this speed, in each direction."""
        self._bytes_per_second = bits_per_second / 8
        try:
            yield
        finally:
            self._bytes_per_second = None

    def silence(self):
        """The connections that are open now never pass anything again, not even their end. New ones work."""
        with self._changed:
            self._silenced |= self._sockets

    def cut(self):
        """End the connections that are open now."""
        with self._changed:
            for each in self._sockets:
                _shut(each)
            self._silenced.clear()
            self._changed.notify_all()

    def close(self):
        _shut(self._listener)
        self._listener.close()
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(target=self._serve, args=[self._listener.accept()[0]], daemon=True).start()

    def _serve(self, client):
        with client, suppress(OSError), socket.create_connection(("127.0.0.1", self.target_port)) as server:
            for each in (client, server):
                each.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            with self._changed:
                self._sockets |= {client, server}
            replies = threading.Thread(target=self._forward, args=[server, client, "to client"], daemon=True)
            replies.start()
            self._forward(client, server, "to server")
            replies.join()
            with self._changed:
                self._sockets -= {client, server}

    def _forward(self, source, target, direction):
        with suppress(OSError):
            while chunk := source.recv(_CHUNK_BYTES):
                self._delay(source, direction, len(chunk))
                target.sendall(chunk)
        self._delay(source, direction, 0)
        _shut(source)
        _shut(target)

    def _delay(self, source, direction, size):
        with self._changed:
            self._changed.wait_for(lambda: source not in self._silenced)
            if not (speed := self._bytes_per_second):
                return
            arrival = self._busy_until[direction] = max(self._busy_until[direction], time.monotonic()) + size / speed
        time.sleep(max(arrival - time.monotonic(), 0))


def _shut(connection):
    with suppress(OSError):
        connection.shutdown(socket.SHUT_RDWR)
