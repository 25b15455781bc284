"""Paces flushes, merges and expiry between batches, so that no batch waits long for them."""

from stream_lsh._engine.retention.expiry import Expiry
from stream_lsh._store.buckets.compaction import Compactor

_LEAST_SWEEP = 250
# A posting is merged three times on its way to the top tier; the rest lets a backlog shrink.
_MERGED_PER_ADDED = 6
# Small batches mean that the stream is keeping up. Then short pauses matter more than few of them.
_SMALL_BATCH = 1000
_EARLY_FLUSH = 0.25


class Upkeep:
    def __init__(self, compactor: Compactor, expiry: Expiry) -> None:
        self.compactor, self.expiry = compactor, expiry
        self._merge_credit = 0

    def after_batch(self, documents: int, postings: int) -> None:
        self.expiry.step(max(_LEAST_SWEEP, 2 * documents))
        self.compactor.flush(_EARLY_FLUSH if documents < _SMALL_BATCH else 1)
        self._merge_credit += _MERGED_PER_ADDED * postings
        while self._merge_credit > 0:
            merged = self.compactor.merge(self._merge_credit)
            self._merge_credit = self._merge_credit - merged if merged else 0

    def step(self) -> bool:
        """One bounded step. True if there was one to do."""
        return self.expiry.step() or self.compactor.flush(_EARLY_FLUSH) or bool(self.compactor.merge())

    def compact(self) -> None:
        """Take the postings of all removed documents out of the buckets now."""
        self.compactor.flush(share=0)
        while self.compactor.merge(self.compactor.flush_entries, purge=True):
            pass
