"""Applies retention to a store: holds, sweeps, a change of the retention, and expiry on request."""

import logging
from collections.abc import Callable, Mapping

from stream_lsh._arrays import Integers
from stream_lsh._engine.counters import Counters
from stream_lsh._engine.retention.clock import GRACE, EventClock, estimate_stream_time
from stream_lsh._engine.times import CLOCK_SKEW_MS, iso_times, wall_clock_ms
from stream_lsh._store.documents import latest_times, remove_documents, sweep_expired, times_from
from stream_lsh._store.holds import earliest_hold, save_holds
from stream_lsh._store.index import IndexStore
from stream_lsh._store.session import Session
from stream_lsh._store.state import Clock

log = logging.getLogger(__name__)

HOLD_LAPSES_AFTER_MS = 600_000
STEP_DOCUMENTS = 4000
# `estimate_stream_time` takes their median, so it withstands half as many wrong dates.
_LATEST_DOCUMENTS = 4000


def event_clock(session: Session, clock: Clock) -> EventClock | None:
    """What advances `clock`, if the index has a retention."""
    if session.retention_ms is None:
        return None
    wall_ms = wall_clock_ms()
    return EventClock(clock, session.retention_ms, wall_ms, earliest_hold(session, wall_ms))


class Expiry:
    def __init__(self, store: IndexStore, counters: Counters) -> None:
        self._store, self._counters = store, counters

    def hold(self, times_ms: Mapping[str, int | None]) -> None:
        if times_ms:
            with self._store.database.transaction(write=True) as connection:
                wall_ms = wall_clock_ms()
                save_holds(connection, self._store.index_id, times_ms, wall_ms, wall_ms + HOLD_LAPSES_AFTER_MS)

    def set_retention(self, retention_ms: int | None) -> None:
        with self._store.write() as session:
            if retention_ms != session.retention_ms:
                self._store.change_settings(session.connection, retention_ms=retention_ms)
                session.state.clock = Clock()

    def is_due(self, committed: Session) -> bool:
        """Whether there is work right after a batch, which moves the horizon itself."""
        state = committed.state
        clock_is_behind = committed.retention_ms is not None and state.clock.next_seq < state.next_seq
        return clock_is_behind or state.swept_to < state.horizon

    def step(self, most: int = STEP_DOCUMENTS) -> bool:
        """Deal with up to `most` documents that the clock has not seen, and as many expired ones. True if any were."""
        with self._store.read() as session:
            state = session.state
            self._counters.documents = state.documents
            before = (state.clock.next_seq, state.horizon)
            _advance(session, most)
            advances = (state.clock.next_seq, state.horizon) != before
            if not advances and state.swept_to == state.horizon:
                return False
        with self._store.write(affects_verdicts=advances) as session:
            if advances:
                _advance(session, most)
            count = sweep_expired(session, most)
        self._count_expired(session, count)
        return True

    def expire(self, retention_ms: int, now_ms: int | None, report: Callable[[float], None]) -> int:
        """Remove every document older than `retention_ms`, with no grace. `report` is told the share done."""
        before = self._counters.expired
        while self.step():
            pass
        with self._store.read() as session:
            start = first = session.state.horizon
            end = session.state.next_seq
            now_ms = _stream_time(session, retention_ms) if now_ms is None else now_ms
        while now_ms is not None and first < end:
            with self._store.read() as session:
                rows = times_from(session, first, STEP_DOCUMENTS)
            self._remove([row.seq for row in rows if row.time_ms < now_ms - retention_ms])
            first = rows[-1].seq + 1 if rows else end
            report(min((first - start) / (end - start), 1))
        return self._counters.expired - before

    def count_odd_dates(self, stated_ms: Integers, refuted: int, before: Clock, retention_ms: int | None) -> None:
        """`before` is the clock as it stood before these documents."""
        if retention_ms is not None and before.watermark_ms is not None:
            self._counters.late_dates += int((stated_ms < before.watermark_ms - GRACE * retention_ms).sum())
        self._counters.implausible_dates += refuted + int((stated_ms > wall_clock_ms() + CLOCK_SKEW_MS).sum())

    def _remove(self, seqs: list[int]) -> None:
        if not seqs:
            return
        with self._store.write() as session:
            state = session.state
            count = remove_documents(session, seqs)
            state.expired += count
            if state.swept_to == state.horizon:
                # Past the horizon, removed documents cost nothing more: no bit, and no step of a later scan.
                state.horizon = min([state.next_seq, *(row.seq for row in times_from(session, state.horizon, 1))])
                sweep_expired(session, state.horizon - state.swept_to)
        self._count_expired(session, count)

    def _count_expired(self, session: Session, count: int) -> None:
        self._counters.expired += count
        self._counters.documents = session.state.documents


def _advance(session: Session, most: int) -> None:
    """Move the horizon as far as it may go. A clock that was reset first reads the stored documents' times."""
    state = session.state
    if (clock := event_clock(session, state.clock)) is None:
        return
    if state.clock.next_seq < state.next_seq:
        rows = times_from(session, max(state.clock.next_seq, state.horizon), most)
        for row in rows:
            if clock.observe(*row):
                state.horizon = clock.horizon(state.horizon)
        if len(rows) < most:
            state.clock.next_seq = state.next_seq
    state.horizon = clock.horizon(state.horizon)


def _stream_time(session: Session, retention_ms: int) -> int | None:
    wall_ms, latest = wall_clock_ms(), latest_times(session, _LATEST_DOCUMENTS)
    estimates = (estimate_stream_time(latest, retention_ms, wall_ms), session.state.clock.watermark_ms)
    if (now_ms := max((each for each in estimates if each is not None), default=None)) is None:
        return None
    hold_ms = earliest_hold(session, wall_ms)
    if hold_ms is not None and hold_ms < now_ms:
        log.warning("a Kafka group still has a backlog, and what it may match is kept; --as-of overrides that")
        return hold_ms
    if (ahead := sum(row.time_ms > now_ms + retention_ms for row in latest)) > 1:
        message = "measuring from %s, though %d documents are dated much later; if they are right, give --as-of"
        log.warning(message, iso_times([now_ms])[0], ahead)
    return min(now_ms, wall_ms)
