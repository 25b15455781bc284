"""Finds keys in runs: filters and fences choose the pages, and SQL is asked for those alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stream_lsh._arrays import Flags, Hashes, Integers, Uint32s
from stream_lsh._compile import brief_kernel, kernel
from stream_lsh._errors import StoreError
from stream_lsh._store import schema
from stream_lsh._store.buckets.bloom import may_hold, prefetch, shared_mark
from stream_lsh._store.buckets.removals import Removals
from stream_lsh._store.buckets.runs import SHARDS, Run
from stream_lsh._store.session import Session

# A hit is a key that a run may hold: the run's seqs, whether the key has one entry there at most,
# the pages that it would be on, and how many of them to read from either end.
_HIT_FIELDS = 7
_KEY, _FIRST_SEQ, _END_SEQ, _SINGLE, _FIRST_PAGE, _LAST_PAGE, _REACH = range(_HIT_FIELDS)
_SHARD_STARTS = np.arange(SHARDS + 1, dtype=np.uint64) << np.uint64(32)
# Fewer hits are read faster than they are inferred.
_WORTH_INFERRING = 4
_LOOK_AHEAD = 16


class Shortcut(NamedTuple):
    """A copy hits its original under nearly every key. Once one page has named it, its own keys tell the rest."""

    seekers: Integers  # for each key, a document that is sought under it
    keys_of: Callable[[Integers], Hashes]  # for each live seq, the row of keys that it is filed under


@dataclass(frozen=True)
class Probe:
    """One look-up of sorted, distinct keys. Entries before seq `counted_from` do not count toward `depth`."""

    session: Session
    removals: Removals
    keys: Hashes
    depth: int
    counted_from: int
    cache: dict[int, bytes]

    def search(
        self, shards: Sequence[Sequence[Run]], since: int, shortcut: Shortcut | None
    ) -> tuple[Integers, Integers]:
        """Live (index of the key, seq) pairs, each key's ascending: of a long bucket at least `depth` from each end."""
        hits = self._find_hits(shards, since)
        unread = np.arange(len(hits))
        parts = [(unread[:0], unread[:0])]
        if shortcut and len(hits):
            parts.append(self._infer(hits, shortcut))
            unread = np.delete(unread, parts[-1][0])
        if len(unread):
            places, seqs = self._read(hits[unread])
            parts.append((unread[places], seqs))
        places, seqs = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(places, kind="stable")
        return hits[places[order], _KEY], seqs[order]

    def _find_hits(self, shards: Sequence[Sequence[Run]], since: int) -> Integers:
        keys = self.keys
        bounds = np.searchsorted(keys, _SHARD_STARTS).tolist()
        hits, count = np.empty((len(keys), _HIT_FIELDS), np.int64), 0
        for runs, start, end in zip(shards, bounds, bounds[1:], strict=False):
            for run in runs if start < end else ():
                if count + end - start > len(hits):
                    hits = np.resize(hits, (2 * len(hits), _HIT_FIELDS))
                if run.end_seq > since:
                    about = (run.bloom, run.fences, run.first_page, run.first_seq, run.end_seq)
                    count = _probe(*about, since, keys, start, end, hits, count)
        return hits[:count]

    def _infer(self, hits: Integers, shortcut: Shortcut) -> tuple[Integers, Integers]:
        """The single hits that can be answered by reading one of each seeker in each range, and their seqs."""
        single = np.flatnonzero(hits[:, _SINGLE])
        # Any mix of the two will do: a clash only saves less.
        groups = shortcut.seekers[hits[single, _KEY]] << 40 ^ hits[single, _FIRST_SEQ]
        _, firsts, counts = np.unique(groups, return_index=True, return_counts=True)
        known = np.unique(self._read(hits[single[firsts[counts >= _WORTH_INFERRING]]])[1])
        if not len(known):
            return known, known
        filed = shortcut.keys_of(known)
        order = np.argsort(filed, axis=None)
        filed_keys, filed_seqs = filed.reshape(-1)[order], known[order // filed.shape[1]]

        wanted, first_seqs, end_seqs = self.keys[hits[single, _KEY]], hits[single, _FIRST_SEQ], hits[single, _END_SEQ]
        starts, seqs = np.searchsorted(filed_keys, wanted), np.full(len(single), -1)
        # An original and its earlier copies lie side by side here, and in different runs.
        for step in range(3):
            places = np.minimum(starts + step, len(filed_keys) - 1)
            guesses = filed_seqs[places]
            right = (filed_keys[places] == wanted) & (first_seqs <= guesses) & (guesses < end_seqs)
            seqs[right] = guesses[right]
        return single[seqs >= 0], seqs[seqs >= 0]

    def _read(self, hits: Integers) -> tuple[Integers, Integers]:
        """Live (index of the hit, seq) pairs from the pages. It reads further where too many entries are dead."""
        while True:
            numbers, owners, in_tail = _pages_to_read(hits)
            distinct, page_of = np.unique(numbers, return_inverse=True)
            entries, starts = _read_pages(self.session, distinct.tolist(), self.cache)
            read, seqs = _entries_of_keys(hits, self.keys, owners, page_of, entries, starts)
            live = self.removals.live(seqs)
            read, seqs = read[live], seqs[live]
            has_gap = hits[:, _LAST_PAGE] - hits[:, _FIRST_PAGE] >= 2 * hits[:, _REACH]
            counted = read[seqs >= self.counted_from]
            found = np.bincount(2 * owners[counted] + in_tail[counted], minlength=2 * len(hits)).reshape(-1, 2)
            too_few = has_gap & (found.min(axis=1) < self.depth)
            if not too_few.any():
                return owners[read], seqs
            hits[too_few, _REACH] *= 4


def _read_pages(session: Session, numbers: list[int], cache: dict[int, bytes]) -> tuple[Hashes, Integers]:
    cache.update(session.fetch(schema.pages, [number for number in numbers if number not in cache], "entries"))
    try:
        pages = [cache[number] for number in numbers]
    except KeyError:
        raise StoreError(f"{session.database.label} has lost bucket pages; run `stream-lsh db check`") from None
    return np.frombuffer(b"".join(pages), np.uint64), np.cumsum([0, *map(len, pages)]) // 8


@kernel
def _count_up_to(values: Hashes, start: int, end: int, bound: np.uint64) -> int:
    """The index of the first of the sorted values[start:end] that exceeds `bound`."""
    while start < end:
        middle = (start + end) >> 1
        if values[middle] <= bound:
            start = middle + 1
        else:
            end = middle
    return start


@brief_kernel
def _probe(
    bloom: Uint32s,
    fences: Hashes,
    first_page: int,
    first_seq: int,
    end_seq: int,
    since: int,
    keys: Hashes,
    start: int,
    end: int,
    hits: Integers,
    count: int,
) -> int:
    for index in range(start, end):
        prefetch(bloom, np.uint32(keys[min(index + _LOOK_AHEAD, end - 1)]))
        if len(bloom) and not may_hold(bloom, np.uint32(keys[index])):
            continue
        lowest = keys[index] << np.uint64(32)
        last = _count_up_to(fences, 0, len(fences), lowest | np.uint64(0xFFFFFFFF)) - 1
        if last >= 0:
            # Fences are entries, and one document can have the same entry twice: start a page before a tie.
            floor = lowest | np.uint64(max(since - first_seq, 0))
            first = _count_up_to(fences, 0, last + 1, max(floor, np.uint64(1)) - np.uint64(1)) - 1
            hit = hits[count]
            hit[_KEY], hit[_FIRST_SEQ], hit[_END_SEQ], hit[_REACH] = index, first_seq, end_seq, 2
            hit[_SINGLE] = len(bloom) > 0 and not may_hold(bloom, shared_mark(np.uint32(keys[index])))
            hit[_FIRST_PAGE], hit[_LAST_PAGE] = first_page + max(first, 0), first_page + last
            count += 1
    return count


def _pages_to_read(hits: Integers) -> tuple[Integers, Integers, Flags]:
    """Page numbers, with the hit that wants each and whether it lies in that hit's tail."""
    spans = hits[:, _LAST_PAGE] - hits[:, _FIRST_PAGE] + 1
    counts = np.minimum(spans, 2 * hits[:, _REACH])
    owners = np.repeat(np.arange(len(hits)), counts)
    steps = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    in_tail = steps >= hits[owners, _REACH]
    return hits[owners, _FIRST_PAGE] + steps + in_tail * (spans - counts)[owners], owners, in_tail


@brief_kernel
def _entries_of_keys(
    hits: Integers, keys: Hashes, owners: Integers, page_of: Integers, entries: Hashes, starts: Integers
) -> tuple[Integers, Integers]:
    """For each page to read, the seqs that it holds under its hit's key."""
    reads = np.empty(len(entries), np.int64)
    seqs = np.empty_like(reads)
    count = 0
    for read in range(len(owners)):
        hit = hits[owners[read]]
        lowest = keys[hit[_KEY]] << np.uint64(32)
        start = starts[page_of[read]]
        end = first = _count_up_to(entries, start, starts[page_of[read] + 1], lowest | np.uint64(0xFFFFFFFF))
        while first > start and entries[first - 1] >= lowest:
            first -= 1
        for place in range(first, end):
            reads[count], seqs[count] = read, hit[_FIRST_SEQ] + np.int64(entries[place] - lowest)
            count += 1
    return reads[:count], seqs[:count]
