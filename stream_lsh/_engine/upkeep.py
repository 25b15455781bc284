"""Paces flushes, merges and expiry between batches, so that no batch waits long for them."""

from collections.abc import Callable

from stream_lsh._engine import retention
from stream_lsh._engine.counters import Counters
from stream_lsh._store.buckets.compaction import Compactor
from stream_lsh._store.documents import latest_times, remove_documents, sweep_expired, times_between
from stream_lsh._store.index import IndexStore

_SWEEP_DOCUMENTS = 4000
_LEAST_SWEEP = 250
# An entry is merged three times on its way to the top tier; the rest lets a backlog shrink.
_MERGED_PER_ADDED = 6
# Small batches mean that the stream is keeping up. Then short pauses matter more than few of them.
_SMALL_BATCH = 1000
_EARLY_FLUSH = 0.25


class Upkeep:
    def __init__(self, store: IndexStore, counters: Counters) -> None:
        self.compactor = Compactor(store)
        self._store = store
        self._counters = counters
        self._merge_credit = 0

    def after_batch(self, documents: int, keys: int) -> None:
        self._sweep(max(_LEAST_SWEEP, 2 * documents))
        self.compactor.flush(_EARLY_FLUSH if documents < _SMALL_BATCH else 1)
        self._merge_credit += _MERGED_PER_ADDED * keys
        while self._merge_credit > 0:
            merged = self.compactor.merge(self._merge_credit)
            self._merge_credit = self._merge_credit - merged if merged else 0

    def step(self) -> bool:
        """One bounded step. True if there was one to do."""
        return self._sweep(_SWEEP_DOCUMENTS) or self.compactor.flush(_EARLY_FLUSH) or bool(self.compactor.merge())

    def expire(self, retention_ms: int, now_ms: int | None, report: Callable[[float], None]) -> int:
        """Remove every document older than `retention_ms`, with no grace. `report` is told the share done."""
        before = self._counters.expired
        while self._sweep(_SWEEP_DOCUMENTS):
            pass
        with self._store.read() as session:
            first, end = session.state.swept_to, session.state.next_seq
            if now_ms is None:
                now_ms = retention.present(session.state.clock, latest_times(session, retention.BLOCK))
        if now_ms is not None:
            for start in range(first, end, _SWEEP_DOCUMENTS):
                self._expire_between(start, min(start + _SWEEP_DOCUMENTS, end), now_ms - retention_ms)
                report((start - first) / (end - first))
        return self._counters.expired - before

    def compact(self) -> None:
        """Take the entries of all removed documents out of the buckets now."""
        self.compactor.flush(share=0)
        while self.compactor.merge(self.compactor.flush_entries, purge=True):
            pass

    def _expire_between(self, first: int, end: int, oldest_ms: int) -> None:
        with self._store.read() as session:
            seqs = [seq for seq, time_ms in times_between(session, first, end) if time_ms < oldest_ms]
        if seqs:
            with self._store.write() as session:
                count = remove_documents(session, seqs)
                session.state.expired += count
            self._counters.expired += count
            self._counters.documents = session.state.documents

    def _sweep(self, most: int) -> bool:
        with self._store.read() as session:
            self._counters.documents = session.state.documents
            if session.state.swept_to == session.state.horizon:
                return False
        with self._store.write() as session:
            count = sweep_expired(session, most)
        self._counters.expired += count
        self._counters.documents = session.state.documents
        return True
