"""Reads and decodes the assigned partitions, and cuts their records into batches in order of event time."""

import time
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import Message

from stream_lsh._documents import Entry, Source
from stream_lsh._kafka.checkpoints import Checkpoint, Note, Partition
from stream_lsh._kafka.subscription import Subscription
from stream_lsh._kafka.time_order import Timeline, merge
from stream_lsh._records import MessageDecoder

# Past this much in all, a partition that has more than its share waiting is paused.
_BUFFER_RECORDS = 30_000
_BUFFER_BYTES = 24 * 2**20
_POLL_RECORDS = 500
# Fewer unread offsets than this may be just transaction markers, so they do not count as a backlog.
_BACKLOG_OFFSETS = 16
# A partition that has a backlog but delivers nothing, as when its leader is down, holds up the others for this long.
_PATIENCE_SECONDS = 5.0
# A record waits for others to share its batch only if the last batch is more recent than this.
_BATCH_INTERVAL_SECONDS = 0.05
_SHORT_POLL_SECONDS = 0.002
_LONGEST_WAIT_SECONDS = 0.1


@dataclass
class Fetched:
    """A batch of records, decoded, and what to commit once they are dealt with."""

    membership: Any
    messages: list[Message] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    checkpoints: dict[Partition, Checkpoint] = field(default_factory=dict)
    size: int = 0
    decode_seconds: float = 0.0
    more_waiting: bool = False


@dataclass
class _Buffer:
    """One partition's waiting records. `checkpoint` follows the last one that was handed out."""

    checkpoint: Checkpoint
    records: deque[tuple[Message, Entry]] = field(default_factory=deque)
    timeline: Timeline = field(default_factory=Timeline)
    size: int = 0


class Intake:
    """Belongs to the subscription's thread. Raises what the subscription and the decoder raise; then call `rewind`."""

    def __init__(self, subscription: Subscription, decoder: MessageDecoder, store_identity: str) -> None:
        self._subscription, self._decoder, self._store = subscription, decoder, store_identity
        self._buffers: dict[Partition, _Buffer] = {}
        self._silent_since: dict[Partition, float] = {}
        # A guess on the safe side, until a record has been seen.
        self._record_bytes = 2**20
        self._decode_seconds = self._last_batch_at = 0.0

    def read(self, max_records: int, max_bytes: int) -> Fetched:
        """The next batch, which is empty if nothing is due after a short wait."""
        fetched = Fetched(self._subscription.start_batch())
        unfinished = self._fill(max_records, max_bytes)
        timelines = {partition: buffer.timeline for partition, buffer in self._buffers.items()}
        order = merge(timelines, unfinished, max_records, max_bytes)
        for partition in order:
            message, entry = self._buffers[partition].records.popleft()
            fetched.messages.append(message)
            fetched.entries.append(entry)
        self._add_checkpoints(fetched, order)
        fetched.more_waiting = bool(unfinished) or any(timelines.values())
        if order:
            fetched.decode_seconds, self._decode_seconds = self._decode_seconds, 0.0
            self._last_batch_at = time.monotonic()
        self._subscription.confirm_topics(within=0 if fetched.checkpoints else 1)
        return fetched

    def stay_in_group(self) -> None:
        """Poll while the worker waits for something else. What arrives is kept for the next batch."""
        if self._subscription.rewinding:
            self._subscription.poll_and_discard()
        else:
            self._pause_the_full(len(self._subscription.assigned) or 1)
            self._poll(1, 0)

    def rewind(self) -> None:
        """Drop the waiting records, and have the next batch start from the committed offsets."""
        self._buffers, self._silent_since = {}, {}
        self._subscription.rewind()

    def _fill(self, max_records: int, max_bytes: int) -> set[Partition]:
        """Poll until every partition has enough records waiting, or all it has. Returns those that have more."""
        subscription, started = self._subscription, time.monotonic()
        if not any(buffer.records for buffer in self._buffers.values()) and not self._poll(1, _LONGEST_WAIT_SECONDS):
            return self._unread()[0]

        seconds = max(self._last_batch_at + _BATCH_INTERVAL_SECONDS - time.monotonic(), _SHORT_POLL_SECONDS)
        polled, drained = False, False
        while True:
            backlogged, unread = self._unread()
            sharers = len(unread | {partition for partition, buffer in self._buffers.items() if buffer.records}) or 1
            share_records, share_bytes = _BUFFER_RECORDS // sharers, _BUFFER_BYTES // sharers
            enough_records, enough_bytes = min(max_records, share_records // 2), min(max_bytes, share_bytes // 2)
            short = {each for each in subscription.assigned if not self._holds(each, enough_records, enough_bytes)}
            subscription.resume(subscription.paused & short)
            self._pause_the_full(sharers)

            # Once the client's queue is drained, only a real backlog is worth waiting for.
            unfinished = backlogged if drained else unread
            out_of_time = time.monotonic() - started > _LONGEST_WAIT_SECONDS * (1 if drained else 10)
            if polled and (out_of_time or not unfinished & short):
                return unfinished
            # Every batch needs one poll, which is how a rebalance is noticed.
            count = max(min(_POLL_RECORDS, share_records, share_bytes // self._record_bytes), 1) if short else 1
            drained = 2 * self._poll(count, seconds if short else 0) < count
            polled, seconds = True, _SHORT_POLL_SECONDS

    def _unread(self) -> tuple[set[Partition], set[Partition]]:
        """The partitions with a backlog to wait for, and all that may have records beyond those polled."""
        subscription, now = self._subscription, time.monotonic()
        backlogged, unread = set(), set()
        for partition in subscription.assigned:
            state = subscription.progress.get(partition)
            offsets = subscription.unread(partition) if state else _BACKLOG_OFFSETS
            if offsets:
                unread.add(partition)
            if offsets < _BACKLOG_OFFSETS or (state and state.at_end):
                self._silent_since.pop(partition, None)
            elif (
                self._holds(partition, 1, 1) or now - self._silent_since.setdefault(partition, now) < _PATIENCE_SECONDS
            ):
                backlogged.add(partition)
        return backlogged, unread

    def _holds(self, partition: Partition, records: int, size: int) -> bool:
        """Whether at least one record is waiting, and either so many or so many bytes."""
        buffer = self._buffers.get(partition)
        return bool(buffer and buffer.records and (len(buffer.records) >= records or buffer.size >= size))

    def _pause_the_full(self, sharers: int) -> None:
        buffers, subscription = self._buffers, self._subscription
        records, size = sum(len(each.records) for each in buffers.values()), sum(each.size for each in buffers.values())
        if records > _BUFFER_RECORDS or size > _BUFFER_BYTES:
            share = _BUFFER_RECORDS // sharers, _BUFFER_BYTES // sharers
            subscription.pause([each for each in buffers.keys() - subscription.paused if self._holds(each, *share)])

    def _poll(self, count: int, seconds: float) -> int:
        """Returns the number of new records, plus one for each partition that has only reported its end."""
        polled, decode = self._subscription.poll(count, seconds), self._decoder.decode
        started = time.perf_counter()
        for partition, messages in polled.items():
            self._silent_since.pop(partition, None)
            if (buffer := self._buffers.get(partition)) is None:
                committed = self._subscription.progress[partition].checkpoint
                buffer = self._buffers[partition] = _Buffer(committed or Checkpoint(0))
            if not messages:
                continue
            topic, number = partition
            kafka_times, sizes = [each.timestamp()[1] for each in messages], list(map(len, messages))
            entries = [
                decode(each.value(), each.key(), kafka_time, Source(topic, number, each.offset()))
                for each, kafka_time in zip(messages, kafka_times, strict=True)
            ]
            buffer.records.extend(zip(messages, entries, strict=True))
            buffer.timeline.extend(entries, kafka_times, sizes)
            buffer.size += sum(sizes)
            self._record_bytes = sum(sizes) // len(sizes) + 1
        self._decode_seconds += time.perf_counter() - started
        return sum(len(messages) or 1 for messages in polled.values())

    def _add_checkpoints(self, fetched: Fetched, order: list[Partition]) -> None:
        counts, last_messages = Counter(order), dict(zip(order, fetched.messages, strict=True))
        for partition, buffer in self._buffers.items():
            offset, note = buffer.checkpoint.offset, buffer.checkpoint.note
            if count := counts[partition]:
                size = int(buffer.timeline.sizes[:count].sum())
                buffer.size, fetched.size = buffer.size - size, fetched.size + size
                offset = (last_messages[partition].offset() or 0) + 1
                note = Note(self._store, offset, buffer.timeline.advance(count))
            if not buffer.records:
                # Past transaction markers and deleted records too, or the partition would seem to have a backlog.
                offset = self._subscription.progress[partition].read
            if count or offset != buffer.checkpoint.offset:
                buffer.checkpoint = fetched.checkpoints[partition] = Checkpoint(offset, note)
