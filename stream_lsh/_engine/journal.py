"""Records verdicts with the documents they came from, so that a record seen again is not judged again.

A *stream* is one partition as one consumer group reads it. Its *mark* is the committed offset below which its
verdicts have been dropped.
"""

import json
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence

import msgspec

from stream_lsh._engine.batch import Batch
from stream_lsh._errors import StreamLshError
from stream_lsh._store import journal
from stream_lsh._store.index import IndexStore
from stream_lsh._store.session import Session
from stream_lsh._verdicts import Verdict, to_json

Partition = tuple[str, int]


class StaleOffsetsError(StreamLshError):
    """Records lie below offsets that their group has already committed. `marks` holds those offsets."""

    def __init__(self, marks: dict[Partition, int]) -> None:
        super().__init__(f"records lie below offsets that were already committed: {marks}")
        self.marks = marks


def _stream(group: str, partition: Partition) -> str:
    return json.dumps([group, *partition])


class Journal:
    """Housekeeping of the recorded verdicts. It does not wait for the index's write lock."""

    def __init__(self, store: IndexStore) -> None:
        self._store = store

    def trim(self, group: str, next_offsets: Mapping[Partition, int]) -> None:
        """Drop the verdicts of records whose offsets are committed, and refuse those records from now on."""
        if next_offsets:
            marks = {_stream(group, partition): offset for partition, offset in next_offsets.items()}
            with self._store.database.transaction(write=True) as connection:
                journal.trim(connection, self._store.index_id, marks)

    def rewind(self, group: str, partition: Partition, mark: int, offset: int = 0) -> None:
        """Accept the partition's records from `offset` on again, if its mark is still `mark`."""
        with self._store.database.transaction(write=True) as connection:
            journal.lower_mark(connection, self._store.index_id, _stream(group, partition), mark, offset)

    def positions(self, group: str, partitions: Collection[Partition]) -> dict[Partition, int]:
        """For each partition, the offset after the last record that this store has judged for the group, or 0."""
        if not partitions:
            return {}
        streams = {_stream(group, partition): partition for partition in partitions}
        with self._store.database.transaction() as connection:
            found = journal.positions(connection, self._store.index_id, streams)
        return {partition: found.get(stream, 0) for stream, partition in streams.items()}


class BatchJournal:
    """The journal's part in judging one batch. Without a group it has none."""

    def __init__(self, batch: Batch, group: str | None) -> None:
        self._batch = batch
        self._places: dict[str, list[int]] = {}
        self._ranges: dict[str, tuple[int, int]] = {}
        self._partitions: dict[str, Partition] = {}
        if group is None:
            return
        offsets: dict[Partition, dict[int, int]] = defaultdict(dict)
        for place, source in enumerate(batch.sources):
            if source and source.topic and source.partition is not None and source.offset is not None:
                offsets[source.topic, source.partition][place] = source.offset
        for partition, by_place in offsets.items():
            stream = _stream(group, partition)
            self._partitions[stream], self._places[stream] = partition, list(by_place)
            self._ranges[stream] = (min(by_place.values()), max(by_place.values()))

    def replays(self, session: Session) -> dict[int, Verdict]:
        """The recorded verdicts, by place in the batch."""
        if not self._ranges:
            return {}
        # In this order: if a trim takes the records away meanwhile, its mark is seen.
        records = journal.recorded(session, self._ranges)
        marks = journal.marks(session, self._ranges)
        if stale := {
            self._partitions[stream]: mark for stream, mark in marks.items() if self._ranges[stream][0] < mark
        }:
            raise StaleOffsetsError(stale)
        if not records:
            return {}
        # The standard parser, because it accepts lone surrogates.
        known = {verdict["event_id"]: verdict for record in records for verdict in json.loads(record)}
        event_ids = enumerate(self._batch.event_ids)
        return {place: msgspec.convert(known[event_id], Verdict) for place, event_id in event_ids if event_id in known}

    def record(self, session: Session, verdicts: Sequence[Verdict]) -> None:
        records = {
            stream: (*self._ranges[stream], to_json([verdicts[place] for place in places]))
            for stream, places in self._places.items()
        }
        if records:
            journal.record(session, records)
