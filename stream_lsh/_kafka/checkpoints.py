"""A committed offset, with what a worker notes in its metadata for the rest of the group."""

from contextlib import suppress
from typing import TypeAlias

import msgspec
from confluent_kafka import TopicPartition
from msgspec import Struct

# A topic and a partition's number.
Partition: TypeAlias = tuple[str, int]


class Note(Struct, frozen=True, omit_defaults=True):
    """Empty for offsets that were set by a tool or committed by an earlier release."""

    # The identity of the index that judged the records.
    store: str | None = None
    # The offset after the last judged record. The committed one can be higher, past transaction markers.
    judged: int | None = None
    # The event time that the partition has reached.
    time_ms: int | None = None


class Checkpoint(Struct, frozen=True):
    offset: int
    note: Note = Note()


def to_kafka(checkpoints: dict[Partition, Checkpoint]) -> list[TopicPartition]:
    return [
        TopicPartition(*partition, checkpoint.offset, msgspec.json.encode(checkpoint.note).decode())
        for partition, checkpoint in checkpoints.items()
    ]


def from_kafka(offsets: list[TopicPartition]) -> dict[Partition, Checkpoint]:
    """Partitions without a committed offset are left out."""
    return {(each.topic, each.partition): Checkpoint(each.offset, _note(each)) for each in offsets if each.offset >= 0}


def _note(committed: TopicPartition) -> Note:
    with suppress(ValueError):
        note = msgspec.json.decode(committed.metadata or "{}", type=Note)
        # Otherwise a tool has moved the offset back and kept the metadata.
        if (note.judged or 0) <= committed.offset:
            return note
    return Note()
