"""Band buckets: for each key, the live documents that have it, in order of arrival."""

from dataclasses import dataclass

import numpy as np

from stream_lsh._arrays import Hashes, Integers
from stream_lsh._compile import kernel
from stream_lsh._store.buckets.memtable import Memtable
from stream_lsh._store.buckets.probe import Probe, Shortcut
from stream_lsh._store.buckets.removals import Removals
from stream_lsh._store.buckets.runs import SHARDS, Run, load_runs
from stream_lsh._store.session import Session

WHOLE_BUCKET = 2**40


@dataclass(frozen=True)
class Members:
    """Key k has the documents seqs[starts[k]:starts[k + 1]], ascending."""

    starts: Integers
    seqs: Integers


class Buckets:
    """Follows SQL through `refresh`. Without `filters` it needs little memory and reads a page of every run."""

    def __init__(self, *, filters: bool) -> None:
        self.removals = Removals()
        self.recent = Memtable()
        self.runs: dict[int, Run] = {}
        self.shards: list[list[Run]] = [[] for _ in range(SHARDS)]
        self._filters = filters
        self._runs_version = 0

    def refresh(self, session: Session) -> None:
        self.removals.refresh(session)
        self.recent.refresh(session)
        if session.state.runs_version != self._runs_version:
            self.runs = load_runs(session, self.runs, filters=self._filters)
            self.shards = [[] for _ in range(SHARDS)]
            for run in sorted(self.runs.values(), key=lambda run: run.first_seq):
                self.shards[run.shard].append(run)
            self._runs_version = session.state.runs_version

    def members(
        self,
        session: Session,
        keys: Hashes,
        *,
        depth: int = WHOLE_BUCKET,
        since: int = 0,
        counted_from: int = 0,
        cache: dict[int, bytes] | None = None,
        shortcut: Shortcut | None = None,
    ) -> Members:
        """The first and the last `depth` members of each of the sorted, distinct `keys`, from seq `since` on.

        Members before `counted_from` come on top of that. The answer does not depend on how entries
        are spread over runs. Pages never change, so a `cache` of them may serve several transactions.
        """
        since = max(since, session.state.horizon)
        counted_from = max(counted_from, since)
        probe = Probe(session, self.removals, keys, depth, counted_from, {} if cache is None else cache)
        owners, seqs = probe.search(self.shards, since, shortcut)
        recent_owners, recent_seqs = self.recent.find(keys)
        live = self.removals.live(recent_seqs)
        owners, seqs = np.concatenate([owners, recent_owners[live]]), np.concatenate([seqs, recent_seqs[live]])
        return Members(*_group_and_trim(len(keys), owners, seqs, since, counted_from, depth))


@kernel
def _group_and_trim(
    keys: int, owners: Integers, seqs: Integers, since: int, counted_from: int, depth: int
) -> tuple[Integers, Integers]:
    ends = np.zeros(keys + 1, np.int64)
    for owner in owners:
        ends[owner + 1] += 1
    for key in range(keys):
        ends[key + 1] += ends[key]
    grouped = np.empty(len(seqs), np.int64)
    for pair in range(len(seqs)):
        grouped[ends[owners[pair]]] = seqs[pair]
        ends[owners[pair]] += 1

    starts = np.zeros(keys + 1, np.int64)
    kept = start = 0
    for key in range(keys):
        counted = 0
        for place in range(start, ends[key]):
            seq = grouped[place]
            if seq >= since and (counted < depth or ends[key] - place <= depth):
                grouped[kept] = seq
                kept += 1
                counted += seq >= counted_from
        starts[key + 1], start = kept, ends[key]
    return starts, grouped[:kept]
