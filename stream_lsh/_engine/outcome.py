"""Turns matches into verdicts and clusters, and saves what follows from them."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from stream_lsh._arrays import Hashes
from stream_lsh._engine import keys
from stream_lsh._engine.batch import Batch
from stream_lsh._engine.matching import Matches
from stream_lsh._engine.probing import Probed
from stream_lsh._settings import Settings
from stream_lsh._sketch.family import Family
from stream_lsh._store.buckets.memtable import append_keys
from stream_lsh._store.clusters import Arrival, count_arrivals
from stream_lsh._store.documents import NewDocuments, insert_documents, remove_documents
from stream_lsh._store.session import Session
from stream_lsh._verdicts import SCHEMA_VERSION, Match, Verdict

_DECIMALS = 4
Item = TypeVar("Item")


def reported(score: float, settings: Settings) -> tuple[float | None, float | None]:
    """A score as (similarity, distance)."""
    if settings.metric == "euclidean":
        return None, float(f"{abs(score):.6g}")
    return round(score, _DECIMALS), None


def match_of(id: str, cluster_id: str, score: float, settings: Settings) -> Match:
    similarity, distance = reported(score, settings)
    return Match(id=id, similarity=similarity, distance=distance, cluster_id=cluster_id)


class Outcome:
    """Lists that begin with `_slot` have the stored candidates first and then the batch."""

    def __init__(self, batch: Batch, probed: Probed, matches: Matches, settings: Settings) -> None:
        self._batch, self._probed, self._matches, self._settings = batch, probed, matches, settings
        stored = probed.stored
        self._slot_ids = [row.id for row in stored] + batch.ids
        self._slot_clusters = [row.cluster for row in stored] + probed.admission.seqs.tolist()
        self._slot_cluster_ids = [row.cluster_id for row in stored] + batch.ids

        self._duplicates = np.flatnonzero(np.diff(matches.starts))
        self._best = matches.slots[matches.starts[self._duplicates]]
        self._best_scores = matches.scores[matches.starts[self._duplicates]]
        for slot, best in zip((self._duplicates + len(stored)).tolist(), self._best.tolist(), strict=True):
            self._slot_clusters[slot] = self._slot_clusters[best]
            self._slot_cluster_ids[slot] = self._slot_cluster_ids[best]

    def verdicts(self, family: Family | None) -> list[Verdict]:
        batch = self._batch
        # Positional, for speed: all start as unique, and the others are then amended.
        verdicts = [
            Verdict(
                SCHEMA_VERSION,
                event_id,
                "unique",
                entry.id,
                None,
                None,
                None,
                None,
                None,
                entry.id,
                None,
                scope or None,
                None,
                timestamp,
                entry.source,
            )
            for entry, event_id, scope, timestamp in zip(
                batch.entries, batch.event_ids, batch.scopes, batch.timestamps, strict=True
            )
        ]
        for place, status in self._probed.admission.settled.items():
            verdict = verdicts[place]
            verdict.status, verdict.cluster_id, verdict.error = status, None, batch.errors.get(place)
        if family and len(self._duplicates):
            self._amend_duplicates(verdicts, family)
        return verdicts

    def _amend_duplicates(self, verdicts: list[Verdict], family: Family) -> None:
        matches, pool, settings = self._matches, self._probed.pool, self._settings
        ids, cluster_ids = self._slot_ids, self._slot_cluster_ids
        every_match = [
            match_of(ids[slot], cluster_ids[slot], score, settings)
            for slot, score in zip(matches.slots.tolist(), matches.scores.tolist(), strict=True)
        ]
        slots, starts = self._duplicates + len(self._probed.stored), matches.starts.tolist()
        shares = family.containment(self._best_scores, pool.features, pool.offsets, slots, self._best)
        containments = [None] * len(slots) if shares is None else shares.round(_DECIMALS).tolist()
        numbers_differ = (pool.numbers[slots] != pool.numbers[self._best]).tolist()
        for place, containment, differ in zip(self._duplicates.tolist(), containments, numbers_differ, strict=True):
            verdict = verdicts[place]
            verdict.matches = every_match[starts[place] : starts[place + 1]]
            best = verdict.matches[0]
            verdict.status, verdict.duplicate_of, verdict.cluster_id = "duplicate", best.id, best.cluster_id
            verdict.similarity, verdict.distance, verdict.containment = best.similarity, best.distance, containment
            verdict.numbers_differ = differ if settings.content == "text" else None

    def save(self, session: Session) -> int:
        """Write the batch's documents, keys, clusters and removals. Returns how many documents it removed."""
        admission = self._probed.admission
        if places := np.flatnonzero(self._probed.walk.active).tolist():
            append_keys(session, self._filed_keys()[places])
            insert_documents(session, self._rows(places))
            count_arrivals(session, self._arrivals())
        session.state.clock, session.state.horizon = admission.clock, admission.horizon
        return remove_documents(session, sorted(admission.removed_at))

    def _joined_cluster_ids(self) -> list[str]:
        return [self._slot_cluster_ids[best] for best in self._best.tolist()]

    def _filed_keys(self) -> Hashes:
        filed, leaders_only = self._batch.keys.copy(), self._settings.linkage == "leader"
        keys.file_duplicates(
            filed, self._duplicates, self._joined_cluster_ids(), self._batch.scope_hashes, leaders_only
        )
        return filed

    def _arrivals(self) -> list[Arrival]:
        probed, scopes = self._probed, self._batch.scopes
        duplicates, times = self._duplicates, probed.pool.times_ms
        return list(
            map(
                Arrival,
                [self._slot_clusters[best] for best in self._best.tolist()],
                probed.admission.seqs[duplicates].tolist(),
                times[duplicates + len(probed.stored)].tolist(),
                times[self._best].tolist(),
                self._joined_cluster_ids(),
                [scopes[place] for place in duplicates.tolist()],
            )
        )

    def _rows(self, places: list[int]) -> NewDocuments:
        batch, count = self._batch, len(self._batch.entries)
        scores, duplicate_of = [0.0] * count, [""] * count
        for place, best, score in zip(
            self._duplicates.tolist(), self._best.tolist(), self._best_scores.tolist(), strict=True
        ):
            scores[place], duplicate_of[place] = score, self._slot_ids[best]

        def indexed(column: Sequence[Item]) -> Sequence[Item]:
            return column if len(places) == count else [column[place] for place in places]

        return NewDocuments(
            seq=indexed(self._probed.admission.seqs.tolist()),
            time_ms=indexed(batch.features.times_ms.tolist()),
            fingerprint=indexed(batch.fingerprints),
            numbers=indexed(batch.features.numbers.tolist()),
            cluster=indexed(self._slot_clusters[-count:]),
            score=indexed(scores),
            text_length=indexed(batch.kept.text_lengths),
            id=indexed(batch.ids),
            scope=indexed(batch.scopes),
            cluster_id=indexed(self._slot_cluster_ids[-count:]),
            duplicate_of=indexed(duplicate_of),
            features=indexed(batch.kept.features),
            title=indexed(batch.kept.titles),
            text=indexed(batch.kept.texts),
        )
