"""Overlaps two stages of work on two threads."""

from collections.abc import Callable, Generator, Iterable
from queue import SimpleQueue
from threading import Event, Semaphore, Thread
from typing import TypeVar

Item = TypeVar("Item")
Prepared = TypeVar("Prepared")


def prepare_ahead(
    items: Iterable[Item], prepare: Callable[[Item], Prepared]
) -> Generator[tuple[Item, Prepared], None, None]:
    """Read and prepare items on another thread, at most two ahead. Its errors are raised here, in order."""
    ready: SimpleQueue[tuple[Item, Prepared] | BaseException | None] = SimpleQueue()
    room, abandoned = Semaphore(2), Event()

    def produce() -> None:
        try:
            for item in items:
                room.acquire()
                if abandoned.is_set():
                    return
                ready.put((item, prepare(item)))
        except BaseException as error:
            ready.put(error)
        else:
            ready.put(None)

    # A daemon, because it may be blocked on standard input when the caller gives up.
    Thread(target=produce, name="prepare", daemon=True).start()
    try:
        while (message := ready.get()) is not None:
            if isinstance(message, BaseException):
                raise message
            room.release()
            yield message
    finally:
        abandoned.set()
        room.release()
