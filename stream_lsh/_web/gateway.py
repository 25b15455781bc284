"""Runs all HTTP reads of the store on one thread, behind a short queue."""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from queue import Empty, SimpleQueue
from threading import Thread
from typing import Any, Self, TypeVar

from starlette.exceptions import HTTPException

from stream_lsh._engine import Reader
from stream_lsh._engine.stories.views import CatchingUp
from stream_lsh._errors import StoreError, StoreUnavailableError

log = logging.getLogger(__name__)

Result = TypeVar("Result")

MAX_WAITING = 32
# Long enough for the first query of a fresh install, which compiles the kernels.
_TIMEOUT_SECONDS = 30.0
_FOLLOW_EVERY_SECONDS = 2.0
# Beside a worker, following the stories between requests takes at most this share of one core.
_FOLLOWING_SHARE = 0.01


class Gateway:
    """Keeps the event loop free for health and metrics. Between requests it keeps the stories in memory up to date.

    Beside a worker or a writer it rests, to leave them the GIL. Beside a worker it also loads no stories until a
    request needs them.
    """

    def __init__(self, db: str, index: str, *, beside_worker: bool = False, beside_writer: bool = False) -> None:
        self._db, self._index, self._beside_worker = db, index, beside_worker
        self._yields_gil = beside_worker or beside_writer
        self._reader: Reader | None = None
        self._jobs: SimpleQueue[tuple[Callable[[Reader], Any], Future[Any]] | None] = SimpleQueue()
        # Not an executor: Python waits for those at exit, even when one is stuck on the database.
        self._thread = Thread(target=self._work, name="http-store", daemon=True)
        self._caught_up_once = False

    @property
    def loading(self) -> bool:
        """Whether the first reading of the index, which the views of stories would wait for, is still going on."""
        return not (self._beside_worker or self._caught_up_once)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._jobs.put(None)
        self._thread.join(timeout=1)

    def submit(self, job: Callable[[Reader], Result]) -> Future[Result]:
        future: Future[Result] = Future()
        self._jobs.put((job, future))
        return future

    async def read(
        self, job: Callable[[Reader], Result], timeout: float = _TIMEOUT_SECONDS, *, reject_if_busy: bool = True
    ) -> Result:
        """Run `job` in its turn and pass on what it raises. A full queue refuses it at once, unless told otherwise."""
        if reject_if_busy and self._jobs.qsize() >= MAX_WAITING:
            raise HTTPException(503, "too many requests wait for the database; try again", {"Retry-After": "1"})
        try:
            while True:
                with suppress(CatchingUp):
                    return await asyncio.wait_for(asyncio.wrap_future(self.submit(job)), timeout)
        except TimeoutError:
            raise StoreUnavailableError(f"the database gave no answer within {timeout:g} s; try again") from None

    def _work(self) -> None:
        follow_at = 0.0
        while True:
            try:
                waiting = self._jobs.get(timeout=max(follow_at - time.monotonic(), 0))
            except Empty:
                pause = self._follow_stories()
                follow_at = time.monotonic() + pause
                continue
            if waiting is None:
                break
            started = time.thread_time()
            self._run(*waiting)
            # Results hold users' text, which should not outlive its request.
            del waiting
            if self._yields_gil:
                # Resting as long as it computed holds a flood of requests to half of the GIL's time.
                time.sleep(min(time.thread_time() - started, 1.0))
        self._close()

    def _run(self, job: Callable[[Reader], Any], future: Future[Any]) -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(self._use(job))
            except Exception as error:
                future.set_exception(error)

    def _follow_stories(self) -> float:
        """Read some new documents, and return the seconds until the next."""
        if self._beside_worker and not (self._reader and self._reader.stories.following):
            return _FOLLOW_EVERY_SECONDS
        started = time.thread_time()
        try:
            caught_up = self._use(lambda reader: reader.stories.follow())
        except Exception as error:
            # The next request meets the same error, and reports it.
            log.debug("cannot follow the stories: %s", error)
            return _FOLLOW_EVERY_SECONDS
        self._caught_up_once |= caught_up
        rest = (time.thread_time() - started) / _FOLLOWING_SHARE if self._beside_worker else 0.0
        return max(rest, _FOLLOW_EVERY_SECONDS) if caught_up else rest

    def _use(self, job: Callable[[Reader], Result]) -> Result:
        try:
            if self._reader is None:
                self._reader = Reader.open(self._db, self._index)
                self._reader.stories.shared = True
            return job(self._reader)
        except StoreError as error:
            # The index may have been dropped, and may come back as another.
            if not isinstance(error, StoreUnavailableError):
                self._close()
            raise

    def _close(self) -> None:
        reader, self._reader = self._reader, None
        if reader:
            reader.close()
