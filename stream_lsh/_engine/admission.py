"""Goes through a batch by id: which entries are repeats, which replace or delete a document, which get indexed."""

from collections.abc import Container, Iterable
from copy import deepcopy
from dataclasses import dataclass

import numpy as np

from stream_lsh._arrays import Integers
from stream_lsh._documents import Deletion
from stream_lsh._engine import retention
from stream_lsh._engine.batch import Batch
from stream_lsh._store.documents import MatchRow
from stream_lsh._store.state import Clock, State
from stream_lsh._verdicts import Status

NOT_INDEXED = -1


@dataclass(frozen=True)
class Admission:
    seqs: Integers  # for each entry its new seq, or NOT_INDEXED
    horizons: Integers  # for each entry the first seq that has not expired
    settled: dict[int, Status]  # the entries whose status needs no matching
    removed_at: dict[int, int]  # for a seq, the entry that replaces or deletes it
    clock: Clock
    horizon: int


def admit(
    batch: Batch, skipped: Container[int], stored: Iterable[MatchRow], state: State, retention_ms: int | None
) -> Admission:
    """`stored` holds the live documents that may have an id of the batch."""
    versions: dict[str, dict[str, tuple[int, int, int]]] = {}
    for row in sorted(stored):
        versions.setdefault(row.id, {})[row.scope] = (row.seq, row.fingerprint, row.time_ms)

    count = len(batch.entries)
    seqs, horizons = [NOT_INDEXED] * count, np.full(count, state.horizon)
    settled: dict[int, Status] = {}
    removed_at: dict[int, int] = {}
    next_seq, horizon, clock = state.next_seq, state.horizon, deepcopy(state.clock)
    sizes, times = np.diff(batch.features.offsets).tolist(), batch.features.times_ms.tolist()

    rows = zip(batch.entries, batch.scopes, batch.fingerprints, times, sizes, strict=True)
    for place, (entry, scope, fingerprint, time_ms, size) in enumerate(rows):
        if place in skipped:
            continue
        if place in batch.errors:
            settled[place] = "rejected"
            continue
        by_scope = versions.setdefault(entry.id, {})
        if isinstance(entry, Deletion):
            settled[place] = "deleted"
            for held in [held for held in by_scope if held == scope or not scope]:
                removed_at[by_scope.pop(held)[0]] = place
            continue

        if scope in by_scope:
            old_seq, old_fingerprint, old_time_ms = by_scope[scope]
            in_reach = retention_ms is None or (old_seq >= horizon and abs(time_ms - old_time_ms) <= retention_ms)
            if old_fingerprint == fingerprint and in_reach:
                settled[place] = "repeat"
                continue
            removed_at[by_scope.pop(scope)[0]] = place
        if not size:
            settled[place] = "empty"
            continue

        seqs[place], by_scope[scope] = next_seq, (next_seq, fingerprint, time_ms)
        next_seq += 1
        if retention_ms is not None:
            clock.times_ms.append(time_ms)
            if len(clock.times_ms) == retention.BLOCK:
                before, horizon = horizon, retention.advance(clock, retention_ms, horizon, next_seq)
                if horizon != before:
                    horizons[place + 1 :] = horizon
    return Admission(np.array(seqs, np.int64), horizons, settled, removed_at, clock, horizon)
