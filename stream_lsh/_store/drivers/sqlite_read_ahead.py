"""Keeps a disk busy during a fetch of scattered rows, for which SQLite alone would wait a page at a time.

Other connections look the same rows up, only to bring their pages into the system's cache. No result depends on them.
"""

import logging
import sqlite3
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import contextmanager

import msgspec

if sys.platform != "win32":
    import resource

log = logging.getLogger(__name__)

_READERS = 4
_LEAST_ROWS = 200
# The system counts input in blocks of 512 bytes, so this is a page for one row in eight.
_COLD_BLOCKS_PER_ROW = 2


class ReadAhead:
    """Use it from one thread at a time. It acts only while fetches reach the disk, as it doubles their other work."""

    def __init__(self, connect: Callable[[], sqlite3.Connection]) -> None:
        self._connect = connect
        self._threads = ThreadPoolExecutor(_READERS, "read-ahead")
        self._connections: dict[int, sqlite3.Connection] = {}
        self._cold_tables: set[str] = set()

    @contextmanager
    def beside_fetch(self, table: str, addresses: Sequence[int]) -> Iterator[None]:
        if len(addresses) < _LEAST_ROWS:
            yield
            return
        blocks_before = _blocks_read()
        jobs = self._start_readers(table, addresses) if table in self._cold_tables else []
        try:
            yield
        finally:
            wait(jobs)
        if _blocks_read() - blocks_before >= _COLD_BLOCKS_PER_ROW * len(addresses):
            self._cold_tables.add(table)
        else:
            self._cold_tables.discard(table)

    def close(self) -> None:
        self._threads.shutdown()
        while self._connections:
            self._connections.popitem()[1].close()

    def _start_readers(self, table: str, addresses: Sequence[int]) -> list[Future[None]]:
        # The fetch goes in order of address, and reads the first share for itself.
        ordered, share = sorted(addresses), -(-len(addresses) // (_READERS + 1))
        shares = [ordered[start : start + share] for start in range(share, len(ordered), share)]
        return [self._threads.submit(self._look_up, reader, table, each) for reader, each in enumerate(shares)]

    def _look_up(self, reader: int, table: str, addresses: Sequence[int]) -> None:
        # One row comes back, so the thread needs the GIL only at its start and its end.
        query = f"SELECT count(*) FROM {table} WHERE address IN (SELECT value FROM json_each(?))"
        try:
            if reader not in self._connections:
                self._connections[reader] = self._connect()
                self._connections[reader].execute("PRAGMA cache_size = 64")
            self._connections[reader].execute(query, [msgspec.json.encode(addresses).decode()]).fetchall()
        except sqlite3.Error as error:
            log.debug("could not read ahead: %s", error)


def _blocks_read() -> int:
    return 0 if sys.platform == "win32" else resource.getrusage(resource.RUSAGE_SELF).ru_inblock
