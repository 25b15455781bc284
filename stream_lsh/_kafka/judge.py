"""Runs everything that touches SQL on a thread of its own, so that it overlaps the work with Kafka."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

from stream_lsh._engine import Batch, Engine
from stream_lsh._kafka.options import Route
from stream_lsh._metrics import Metrics
from stream_lsh._verdicts import Verdict

Result = TypeVar("Result")

_TRIM_EVERY_SECONDS = 1.0


class Judge:
    """Called from one thread. Jobs run in the order of the calls, and their futures raise what the engine raises."""

    def __init__(self, engine: Engine, route: Route, metrics: Metrics) -> None:
        self._engine, self._route, self._metrics = engine, route, metrics
        self._thread = ThreadPoolExecutor(1, "judge")
        self._committed: dict[tuple[str, int], int] = {}
        self._trimmed_at = time.monotonic()
        self._reported: dict[str, float] = {}

    def judge(self, batch: Batch) -> "Future[list[Verdict]]":
        return self._submit(lambda: self._engine.judge(batch, group=self._route.group))

    def maintain(self) -> "Future[bool]":
        return self._submit(self._engine.maintain)

    def accept_again(self, partition: int, mark: int) -> "Future[None]":
        """Let the journal take offsets below its mark, which Kafka no longer has as committed."""
        return self._submit(
            lambda: self._engine.journal.rewind(self._route.group, (self._route.input, partition), mark)
        )

    def committed(self, offsets: Mapping[int, int]) -> None:
        """Verdicts below these offsets will not be asked for again. They are dropped with a later job."""
        self._committed |= {(self._route.input, partition): offset for partition, offset in offsets.items()}

    def forget_commits(self) -> None:
        self._committed = {}

    def finish(self) -> "Future[None]":
        """The last job."""
        self._trimmed_at = -_TRIM_EVERY_SECONDS
        last = self._submit(lambda: None)
        self._thread.shutdown(wait=False)
        return last

    def _submit(self, job: Callable[[], Result]) -> "Future[Result]":
        committed = {}
        if time.monotonic() - self._trimmed_at >= _TRIM_EVERY_SECONDS:
            committed, self._committed, self._trimmed_at = self._committed, {}, time.monotonic()

        def run() -> Result:
            try:
                # If this fails, the partition's next commit makes up for it.
                self._engine.journal.trim(self._route.group, committed)
                return job()
            finally:
                self._report_work()

        return self._thread.submit(run)

    def _report_work(self) -> None:
        work, metrics = self._engine.counters, self._metrics
        metrics.index_documents.set(work.documents)
        metrics.candidates.inc(self._growth("candidates", work.candidates))
        metrics.discarded.inc(self._growth("discarded", work.discarded))
        metrics.capped.inc(self._growth("capped", work.capped))
        metrics.expired.inc(self._growth("expired", work.expired))
        for stage, total in work.seconds.items():
            if seconds := self._growth(stage, total):
                metrics.stage_seconds.labels(stage).observe(seconds)

    def _growth(self, name: str, total: float) -> float:
        growth, self._reported[name] = total - self._reported.get(name, 0), total
        return growth
