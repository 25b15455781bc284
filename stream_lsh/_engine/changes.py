"""Turns a decision into rows, and writes them."""

from collections.abc import Sequence
from itertools import compress, pairwise
from typing import Any

import numpy as np

from stream_lsh._engine.batch import Batch
from stream_lsh._engine.decision import Decision
from stream_lsh._engine.keys import name_postings
from stream_lsh._store.buckets.memtable import Postings, append_postings, pack_postings
from stream_lsh._store.clusters import count_arrivals, make_arrivals, queue_arrivals
from stream_lsh._store.documents import NewDocuments, insert_documents, remove_documents, storable_columns
from stream_lsh._store.session import Session


class Changes:
    """All that a batch changes in the store. It is built without the store, so before the lock is taken."""

    def __init__(self, batch: Batch, decision: Decision) -> None:
        self._batch, self._decision = batch, decision
        self._indexed = decision.admission.indexed
        self._count = int(self._indexed.sum())
        self._joined_slots = decision.findings.joins[decision.joined].tolist()
        self._joined_cluster_ids = [decision.slot_cluster_ids[slot] for slot in self._joined_slots]
        self._arrivals = make_arrivals(
            [decision.slot_clusters[slot] for slot in self._joined_slots],
            decision.admission.seqs[decision.joined].tolist(),
            self._joined_cluster_ids,
            [batch.scopes[place] for place in decision.joined.tolist()],
        )
        self._postings = self._packed_postings()
        self._columns = storable_columns(self._rows())

    def save(self, session: Session, count_clusters: bool) -> int:
        """Write the batch's documents, postings and removals. Returns how many documents it removed."""
        decision, admission = self._decision, self._decision.admission
        if self._count:
            seqs = self._of_indexed(admission.seqs)
            clusters = self._of_indexed(decision.slot_clusters[-len(self._indexed) :])
            append_postings(session, self._count, self._postings)
            insert_documents(session, seqs, clusters, self._columns, len(decision.duplicates))
        (count_arrivals if count_clusters else queue_arrivals)(session, self._arrivals)
        session.state.clock, session.state.horizon = admission.clock, admission.horizon
        return remove_documents(session, sorted(admission.removed_at))

    def _of_indexed(self, column: Sequence[Any] | np.ndarray) -> Sequence[Any]:
        values = column.tolist() if isinstance(column, np.ndarray) else column
        return values if self._count == len(values) else list(compress(values, self._indexed.tolist()))

    def _packed_postings(self) -> bytes:
        batch, indexed, content = self._batch, self._indexed, self._decision.findings.postings
        ranks = np.cumsum(indexed) - 1
        joined = ranks[self._decision.joined]
        names = name_postings(batch.id_hashes[indexed], batch.scope_hashes[indexed], joined, self._joined_cluster_ids)
        keys, documents = [names.keys, content.keys], [names.documents, ranks[content.documents]]
        return pack_postings(Postings(np.concatenate(keys), np.concatenate(documents)), self._count)

    def _rows(self) -> NewDocuments:
        batch, decision, findings, indexed = self._batch, self._decision, self._decision.findings, self._of_indexed
        count, features, display = len(batch.ids), batch.features, batch.display
        earlier_ids = [""] * count
        for place, slot in zip(decision.joined.tolist(), self._joined_slots, strict=True):
            earlier_ids[place] = decision.slot_ids[slot]
        # SQLite's driver binds a bytearray faster than bytes.
        values = bytearray(features.values.data)
        return NewDocuments(
            time_ms=indexed(features.times_ms),
            fingerprint=indexed(batch.fingerprints),
            numbers=indexed(features.numbers),
            score=indexed(findings.join_scores),
            text_length=indexed(display.text_lengths),
            id=indexed(batch.ids),
            scope=indexed(batch.scopes),
            cluster_id=indexed(decision.slot_cluster_ids[-count:]),
            duplicate_of=indexed(earlier_ids),
            features=indexed([values[start:end] for start, end in pairwise((4 * features.offsets).tolist())]),
            title=indexed(display.titles),
            text=indexed(display.texts),
            undated=indexed(batch.undated.view(np.uint8)),
            relation=indexed(findings.relations),
            traits=indexed(findings.traits),
            outlet=indexed(display.outlets),
            url=indexed(display.urls),
            packed_text=indexed(display.packed_texts),
        )
