"""Reads all that bears on a batch from one state of the index."""

from collections.abc import Container
from dataclasses import dataclass, field

import numpy as np

from stream_lsh._arrays import Hashes, Integers
from stream_lsh._documents import Deletion
from stream_lsh._engine import keys
from stream_lsh._engine.admission import NOT_INDEXED, Admission, admit
from stream_lsh._engine.batch import Batch, Features
from stream_lsh._engine.matching import UNLIMITED, Walk, join
from stream_lsh._engine.stored import features_of, filed_keys
from stream_lsh._settings import Settings
from stream_lsh._sketch.family import Family
from stream_lsh._store.buckets.probe import Shortcut
from stream_lsh._store.buckets.tree import Buckets
from stream_lsh._store.documents import MatchRow, fetch_match_rows
from stream_lsh._store.session import Session


@dataclass(frozen=True)
class Probed:
    """A batch with everything stored that bears on it. `stored` and then the batch make up `pool`."""

    admission: Admission
    stored: list[MatchRow]
    pool: Features
    walk: Walk


@dataclass
class Prober:
    """Probes one batch, more than once if other workers write meanwhile.

    Pages and document rows never change, so a second probe asks SQL only for what is new.
    """

    batch: Batch
    settings: Settings
    family: Family | None
    _pages: dict[int, bytes] = field(default_factory=dict)
    _rows: dict[int, MatchRow] = field(default_factory=dict)

    def probe(self, session: Session, buckets: Buckets, skipped: Container[int], bucket_cap: int) -> Probed:
        batch = self.batch
        same_id = buckets.members(session, self._id_keys(), cache=self._pages).seqs
        admission = admit(
            batch, skipped, self._fetch(session, np.unique(same_id)), session.state, self.settings.retention_ms
        )

        # Enough of each bucket that its ends are still known after every removal and expiry in this batch.
        removed = sum(seq < session.state.next_seq for seq in admission.removed_at)
        depth = bucket_cap // 2 + 2 + removed
        members = buckets.members(
            session,
            batch.bucket_keys,
            depth=depth,
            counted_from=admission.horizon,
            cache=self._pages,
            shortcut=self._shortcut(session),
        )
        seqs, slots = np.unique(members.seqs, return_inverse=True)
        stored = self._fetch(session, seqs)

        gone_at = _gone_at(np.concatenate([seqs, admission.seqs]), admission)
        walk = Walk(admission.seqs != NOT_INDEXED, batch.buckets_of, members.starts, slots, gone_at)
        pool = join(features_of(stored, self.settings.require_same_numbers), batch.features)
        return Probed(admission, stored, pool, walk)

    def _shortcut(self, session: Session) -> Shortcut | None:
        if (family := self.family) is None:
            return None
        # The spare place at the end takes the -1 of entries without keys.
        seekers = np.zeros(len(self.batch.bucket_keys) + 1, np.int64)
        seekers[self.batch.buckets_of] = np.arange(len(self.batch.entries))[:, None]
        return Shortcut(seekers, lambda seqs: filed_keys(self._fetch(session, seqs), family, self.settings))

    def _id_keys(self) -> Hashes:
        batch = self.batch
        id_keys = batch.keys[:, keys.IDENTITY]
        if self.settings.scoped:
            names = keys.hash_strings(
                [entry.id for entry in batch.entries if isinstance(entry, Deletion) and not entry.scope]
            )
            id_keys = np.concatenate([id_keys, keys.name_keys(keys.ANY_SCOPE, names, names)])
        return keys.distinct_keys(id_keys)[0]

    def _fetch(self, session: Session, seqs: Integers) -> list[MatchRow]:
        wanted = seqs.tolist()
        self._rows |= fetch_match_rows(session, [seq for seq in wanted if seq not in self._rows])
        return [self._rows[seq] for seq in wanted]


def _gone_at(seqs: Integers, admission: Admission) -> Integers:
    gone_at = np.searchsorted(admission.horizons, seqs, side="right")
    if removed_at := admission.removed_at:
        np.minimum(gone_at, [removed_at.get(seq, UNLIMITED) for seq in seqs.tolist()], out=gone_at)
    return gone_at
