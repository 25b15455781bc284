"""Which documents are gone: those before the horizon, and those with a bit in the removal bitmap."""

import numpy as np
from numpy.typing import NDArray

from stream_lsh._store import schema
from stream_lsh._store.session import Session

BLOCK_BYTES = 1024
BLOCK_SEQS = 8 * BLOCK_BYTES


class Removals:
    def __init__(self) -> None:
        self._version = 0
        self._horizon = 0
        self._first_block = 0
        self._blocks = np.zeros((0, BLOCK_BYTES), np.uint8)
        self._counts = np.zeros(0, np.int64)  # the bits that are set in each block

    def refresh(self, session: Session) -> None:
        state = session.state
        first_block = state.horizon // BLOCK_SEQS
        self._blocks = self._blocks[first_block - self._first_block :]
        self._counts = self._counts[first_block - self._first_block :]
        self._first_block, self._horizon = first_block, state.horizon
        if state.removals_version == self._version:
            return
        table = schema.removals
        query = session.select(table, "bits").where(
            session.between(table, first_block), table.c.version > self._version
        )
        changed = session.rows(query)
        missing = max((block for block, _ in changed), default=-1) + 1 - first_block - len(self._blocks)
        if missing > 0:
            self._blocks = np.concatenate([self._blocks, np.zeros((missing, BLOCK_BYTES), np.uint8)])
            self._counts = np.concatenate([self._counts, np.zeros(missing, np.int64)])
        for block, bits in changed:
            self._blocks[block - first_block] = np.frombuffer(bits, np.uint8)
            self._counts[block - first_block] = int.from_bytes(bits).bit_count()
        self._version = state.removals_version

    def live(self, seqs: NDArray[np.int64]) -> NDArray[np.bool_]:
        live = seqs >= self._horizon
        if len(self._blocks):
            bits = self._blocks.reshape(-1)
            places = seqs - self._first_block * BLOCK_SEQS
            covered = live & (places < 8 * len(bits))
            live &= ~covered | (bits[np.where(covered, places >> 3, 0)] >> (places & 7) & 1 == 0)
        return live

    def dead_between(self, first: int, end: int) -> int:
        start = min(max(first, self._horizon), end)
        origin = self._first_block * BLOCK_SEQS
        return start - first + (self._count_before(end - origin) - self._count_before(start - origin))

    def _count_before(self, place: int) -> int:
        block, rest = divmod(max(place, 0), BLOCK_SEQS)
        bits = int.from_bytes(self._blocks[block].data, "little") if block < len(self._blocks) else 0
        return int(self._counts[:block].sum()) + (bits & (1 << rest) - 1).bit_count()


def mark_removed(session: Session, seqs: list[int]) -> None:
    numbers = sorted({seq // BLOCK_SEQS for seq in seqs})
    blocks = {number: bytearray(BLOCK_BYTES) for number in numbers}
    blocks.update((number, bytearray(bits)) for number, bits in session.fetch(schema.removals, numbers, "bits"))
    for seq in seqs:
        blocks[seq // BLOCK_SEQS][seq % BLOCK_SEQS >> 3] |= 1 << (seq & 7)
    version = session.state.removals_version = session.state.version
    session.delete(schema.removals, numbers)
    session.insert(schema.removals, numbers, [version] * len(numbers), blocks.values())


def drop_expired_blocks(session: Session) -> None:
    session.delete_between(schema.removals, 0, session.state.horizon // BLOCK_SEQS)
