"""The newest bucket entries: one SQL row a batch, mirrored in a hash table until they are flushed to runs."""

import numpy as np
from numpy.typing import NDArray

from stream_lsh._arrays import Hashes, Integers
from stream_lsh._compile import kernel
from stream_lsh._store import schema
from stream_lsh._store.session import Session

_SLOTS = 2**21
_FIRST_CAPACITY = 2**20 + 2**18


class Memtable:
    def __init__(self) -> None:
        self._keys: Hashes = np.empty(_FIRST_CAPACITY, np.uint64)
        self._seqs: Integers = np.empty(_FIRST_CAPACITY, np.int64)
        self._previous = np.empty(_FIRST_CAPACITY, np.int32)
        self._restart(0)

    def _restart(self, first_seq: int) -> None:
        self._first_seq = self._end_seq = first_seq
        self._newest = np.zeros(_SLOTS, np.int32)
        self.size = 0

    def refresh(self, session: Session) -> None:
        state = session.state
        if state.recent_from != self._first_seq:
            self._restart(state.recent_from)
        if state.next_seq == self._end_seq:
            return
        for first_seq, documents, blob in session.scan(
            schema.recent_keys, "documents", "band_keys", first=self._end_seq
        ):
            keys = np.frombuffer(blob, np.uint64).reshape(documents, -1)
            if (needed := self.size + keys.size) > len(self._keys):
                self._keys, self._seqs = np.resize(self._keys, 2 * needed), np.resize(self._seqs, 2 * needed)
                self._previous = np.resize(self._previous, 2 * needed)
            self.size = _link(keys, first_seq, self._newest, self._previous, self._keys, self._seqs, self.size)
        self._end_seq = state.next_seq

    def entries(self) -> tuple[Hashes, Integers]:
        return self._keys[: self.size], self._seqs[: self.size]

    def find(self, keys: Hashes) -> tuple[Integers, Integers]:
        """For distinct `keys`, (index of the key, seq) pairs, each key's in ascending order."""
        found, entries = np.empty(self.size, np.int64), np.empty(self.size, np.int64)
        count = _follow(keys, self._newest, self._previous, self._keys, found, entries)
        return found[:count][::-1], self._seqs[entries[:count][::-1]]


def append_keys(session: Session, keys: Hashes) -> None:
    """Give the next seqs to the documents whose keys these rows are."""
    session.insert(schema.recent_keys, [session.state.next_seq], [len(keys)], [keys.tobytes()])
    session.state.next_seq += len(keys)


def drop_keys_before(session: Session, seq: int) -> None:
    table = schema.recent_keys
    wholly_before = table.c.address + table.c.documents <= session.base + seq
    session.connection.execute(table.delete().where(session.between(table, 0, seq), wholly_before))


# Links count from 1, so that a zeroed table is empty.
@kernel
def _link(
    rows: Hashes,
    first_seq: int,
    newest: NDArray[np.int32],
    previous: NDArray[np.int32],
    keys: Hashes,
    seqs: Integers,
    size: int,
) -> int:
    for row in range(rows.shape[0]):
        for key in rows[row]:
            if key:
                slot = np.int64(key) & (_SLOTS - 1)
                keys[size], seqs[size], previous[size] = key, first_seq + row, newest[slot]
                size += 1
                newest[slot] = size
    return size


@kernel
def _follow(
    wanted: Hashes,
    newest: NDArray[np.int32],
    previous: NDArray[np.int32],
    keys: Hashes,
    found: Integers,
    entries: Integers,
) -> int:
    # A loop of its own lets the processor overlap these cache misses.
    links = np.empty(len(wanted), np.int32)
    for index in range(len(wanted)):
        links[index] = newest[np.int64(wanted[index]) & (_SLOTS - 1)]
    count = 0
    for index in range(len(wanted)):
        link = links[index]
        while link:
            if keys[link - 1] == wanted[index]:
                found[count], entries[count] = index, link - 1
                count += 1
            link = previous[link - 1]
    return count
