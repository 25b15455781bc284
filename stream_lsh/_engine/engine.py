"""Judges batches against an index that other workers may be writing too."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Any, Self

import numpy as np

from stream_lsh._documents import Deletion, Entry
from stream_lsh._engine.batch import BATCH_RECORDS, Batch
from stream_lsh._engine.check import check_index
from stream_lsh._engine.counters import Counters
from stream_lsh._engine.journal import BatchJournal, Journal
from stream_lsh._engine.matching import UNLIMITED, Matches, Rules, find_matches
from stream_lsh._engine.outcome import Outcome
from stream_lsh._engine.probing import Probed, Prober
from stream_lsh._engine.sketcher import Sketcher
from stream_lsh._engine.upkeep import Upkeep
from stream_lsh._errors import SettingsError, StoreUnavailableError
from stream_lsh._settings import Settings
from stream_lsh._sketch import resolve_settings
from stream_lsh._sketch.banding import limit_of
from stream_lsh._sketch.family import Family
from stream_lsh._store.index import IndexStore
from stream_lsh._verdicts import Verdict

_MATCHES_IN_ALERT = 5


class Engine:
    """`prepare` may run on a thread of its own; everything else belongs to one thread.

    Whatever touches SQL may raise StoreUnavailableError, after a bounded wait, and may then be called again.
    """

    def __init__(self, store: IndexStore, settings: Settings) -> None:
        self.store = store
        self.counters = Counters()
        self.journal = Journal(store)
        self.sketcher = Sketcher(store, settings)
        self.upkeep = Upkeep(store, self.counters)

    @classmethod
    def open(cls, db: str | None, index: str, requested: Mapping[str, Any], *, create: bool = True) -> Self:
        """Without `db` nothing is kept. `requested` settings that conflict with the saved ones are refused."""
        return cls(
            *IndexStore.open(db, index, lambda saved: resolve_settings(requested, saved), create=create, filters=True)
        )

    @property
    def settings(self) -> Settings:
        return self.sketcher.settings

    def prepare(self, entries: Sequence[Entry]) -> Batch:
        with self.counters.timing("sketch"):
            return self.sketcher.prepare(entries)

    def judge(self, batch: Batch, *, group: str | None = None, all_matches: bool = False) -> list[Verdict]:
        """One verdict an entry, in order. All that follows from them is durable on return.

        With a `group` the verdicts are recorded too, and a record seen again gets its recorded verdict.
        `all_matches` lists every match, not the best five, and caps no bucket.
        """
        if not batch.entries:
            return []
        counters, store = self.counters, self.store
        cap, top = (UNLIMITED, UNLIMITED) if all_matches else (self.settings.bucket_cap, _MATCHES_IN_ALERT)
        family = self.sketcher.family() if len(batch.bucket_keys) else None
        journal, prober = BatchJournal(batch, group), Prober(batch, self.settings, family)

        # 1. Decide on a snapshot, holding nobody up.
        with counters.timing("probe"), store.read() as session:
            seen_version, replays = session.state.version, journal.replays(session)
            probed = prober.probe(session, store.buckets, replays, cap)
        with counters.timing("verify"):
            matches = self._match(family, probed, cap, top)

        with ExitStack() as locked:
            # 2. Take the index's lock, which puts all workers' batches in one order.
            with counters.timing("wait"):
                session = locked.enter_context(store.write())
            # 3. If another worker wrote since the snapshot, decide again with its documents in view.
            if session.state.version != seen_version + 1:
                with counters.timing("rejudge"):
                    replays = journal.replays(session)
                    probed = prober.probe(session, store.buckets, replays, cap)
                    matches = self._match(family, probed, cap, top)
            # 4. Commit documents, buckets, clusters and recorded verdicts together.
            with counters.timing("write"):
                outcome = Outcome(batch, probed, matches, self.settings)
                verdicts = outcome.verdicts(family)
                for place, verdict in replays.items():
                    verdicts[place] = verdict
                removed = outcome.save(session)
                journal.record(session, verdicts)
                locked.close()

        counters.candidates += matches.candidates
        counters.discarded += matches.discarded
        counters.capped += matches.capped
        counters.removed += removed
        counters.documents = session.state.documents
        # The verdicts are committed and must reach the caller; the next call will meet the outage.
        with counters.timing("upkeep"), suppress(StoreUnavailableError):
            self.upkeep.after_batch(len(verdicts), batch.keys.size)
        return verdicts

    def maintain(self) -> bool:
        """One bounded step of expiry, flushing or merging, for idle moments. True if more may be due."""
        with self.counters.timing("upkeep"):
            return self.upkeep.step()

    def delete(self, ids: Sequence[str], scope: str | None = None) -> int:
        """Forget documents, in every scope unless one is named. Returns how many there were."""
        if scope and not self.settings.scoped:
            raise SettingsError("this index has no scopes; leave the scope out")
        before = self.counters.removed
        for start in range(0, len(ids), BATCH_RECORDS):
            self.judge(self.prepare([Deletion(id, scope=scope) for id in ids[start : start + BATCH_RECORDS]]))
        self.store.database.finish_erasing()
        return self.counters.removed - before

    def expire(
        self,
        retention_ms: int | None = None,
        now_ms: int | None = None,
        report: Callable[[float], None] = lambda _: None,
    ) -> int:
        """Remove what is older than the retention at `now_ms`, by default the stream's time. Returns how many."""
        if retention_ms == 0:
            raise SettingsError("a retention of 0 would keep nothing; give a longer one, such as 7d")
        retention_ms = retention_ms or self.settings.retention_ms
        if retention_ms is None:
            raise SettingsError("this index has no retention; name one for this call, such as --retention 7d")
        count = self.upkeep.expire(retention_ms, now_ms, report)
        self.store.database.finish_erasing()
        return count

    def check(self, report: Callable[[float], None] = lambda _: None) -> list[str]:
        """What is wrong with the index, a line a fault. `report` is told the share done."""
        return check_index(self.store, self.sketcher, report)

    def close(self) -> None:
        self.store.database.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _match(self, family: Family | None, probed: Probed, bucket_cap: int, top: int) -> Matches:
        settings = self.settings
        if family is None:
            starts = np.zeros(len(probed.walk.active) + 1, np.int64)
            return Matches(starts, starts[:0], np.zeros(0), 0, 0, 0)
        cutoff, window_ms = family.cutoff(limit_of(settings)), settings.retention_ms or UNLIMITED
        return find_matches(
            family, probed.pool, probed.walk, Rules(cutoff, top, bucket_cap, window_ms, settings.linkage == "leader")
        )
