"""Works out from the documents' times how far the stream has surely come, and so which documents have expired.

A wrong date must never delete a document, so times count as evidence only under these rules:

1. They count in blocks, and only up to a block's median.
2. The watermark climbs through them in steps no longer than the grace, so one wrong step expires nothing early.
   A longer step is a leap, and is believed only after `LEAP_DOCUMENTS` have confirmed it, or a fifth as many
   that themselves span the time for which documents are kept.
3. A date in the future is no date. Times of arrival stand in only for a stream that states no times at all.
4. Nothing expires by a time beyond the wall clock, or beyond a hold.

Each block leaves a mark: the seq at which it ended, and a date that no document before that seq is later than.
"""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median_high

from stream_lsh._store.documents import TimeRow
from stream_lsh._store.state import Clock

BLOCK = 16
# Documents are kept this much longer than the retention, for the sake of those that arrive late.
GRACE = 0.25
LEAP_DOCUMENTS = 10_000
# One document that contradicts a leap outweighs this many that confirm it.
_CONTRADICTION_WEIGHT = 4
# Partitions of a backlog can lie months apart, so beside one only a date further ahead than this looks wrong.
_MOST_SKEW_MS = 300 * 86_400_000
_MARKS_PER_RETENTION = 64
_MOST_MARKS = 256


class EventClock:
    """Advances the saved `clock` in place. `hold_ms` is the earliest event time that a reader has yet to reach.

    `refuted` counts the dates that were far ahead of the stream, once the stream has gone on without them.
    """

    def __init__(self, clock: Clock, retention_ms: int, wall_ms: int, hold_ms: int | None) -> None:
        self.refuted = 0
        self._clock, self._wall_ms, self._hold_ms = clock, wall_ms, hold_ms
        self._grace_ms = int(retention_ms * GRACE)
        self._kept_for_ms = retention_ms + self._grace_ms
        self._most_skew_ms = max(self._kept_for_ms, _MOST_SKEW_MS)
        self._mark_spacing_ms = retention_ms // _MARKS_PER_RETENTION

    def observe(self, seq: int, time_ms: int, undated: int) -> bool:
        """Take in the next document. True if that completed a block, after which `horizon` may have moved."""
        clock = self._clock
        clock.next_seq = seq + 1
        if undated or time_ms > self._wall_ms + self._grace_ms:
            time_ms = min(time_ms, self._wall_ms)
            if clock.undated_since_ms is None:
                clock.undated_since_ms = time_ms
            if clock.has_stated_times and time_ms - clock.undated_since_ms <= self._kept_for_ms:
                return False
        else:
            clock.has_stated_times, clock.undated_since_ms = True, None
        clock.block_ms.append(time_ms)
        if len(clock.block_ms) < BLOCK:
            return False
        self._end_block(sorted(clock.block_ms))
        clock.block_ms.clear()
        return True

    def horizon(self, current: int) -> int:
        """The horizon that the evidence allows now. The marks that it passes are dropped."""
        clock = self._clock
        if clock.watermark_ms is not None:
            reached_ms = min(clock.watermark_ms, self._wall_ms)
            if self._hold_ms is not None:
                reached_ms = min(reached_ms, self._hold_ms)
            while clock.marks and clock.marks[0][1] < reached_ms - self._kept_for_ms:
                current = max(current, clock.marks.pop(0)[0])
        return current

    def _end_block(self, times_ms: list[int]) -> None:
        clock = self._clock
        lower_half, upper_half = times_ms[: BLOCK // 2], times_ms[BLOCK // 2 :]
        median_ms = lower_half[-1]
        # The upper half of the block before bridges the way from its median to this one.
        steps_ms = sorted([*lower_half, *(each for each in clock.stepping_stones_ms if each < median_ms)])
        clock.stepping_stones_ms = upper_half
        start_ms = median_ms if clock.watermark_ms is None else clock.watermark_ms
        watermark_ms = _climb(start_ms, steps_ms, self._grace_ms)
        if median_ms <= watermark_ms:
            clock.leap_votes = max(clock.leap_votes - _CONTRADICTION_WEIGHT * BLOCK, 0)
            self.refuted, clock.suspects = self.refuted + clock.suspects, 0
        else:
            self._vote_for_leap(median_ms, steps_ms)
            if clock.leap_votes >= LEAP_DOCUMENTS:
                watermark_ms, clock.leap_votes, clock.suspects = max(watermark_ms, clock.leap_ms), 0, 0
        reach_ms = _climb(watermark_ms, times_ms, self._kept_for_ms if self._hold_ms is None else self._most_skew_ms)
        clock.watermark_ms, clock.suspects = watermark_ms, clock.suspects + sum(each > reach_ms for each in times_ms)
        self._mark(times_ms, watermark_ms)

    def _vote_for_leap(self, median_ms: int, steps_ms: list[int]) -> None:
        clock = self._clock
        climbed_ms = min(median_ms, _climb(clock.leap_ms, steps_ms, self._grace_ms))
        clock.leap_elapsed_ms = clock.leap_elapsed_ms + climbed_ms - clock.leap_ms if clock.leap_votes else 0
        # The second half of the votes must all bear out the time that is leapt to.
        clock.leap_ms = climbed_ms if clock.leap_votes >= LEAP_DOCUMENTS // 2 else median_ms
        clock.leap_votes += BLOCK
        # Even a clock that is set wrong measures how much time passes. After that long, what came before is old.
        tenth = LEAP_DOCUMENTS // 10
        if clock.leap_elapsed_ms > self._kept_for_ms and clock.leap_votes > tenth:
            clock.leap_votes, clock.leap_elapsed_ms = max(clock.leap_votes, LEAP_DOCUMENTS - tenth), 0

    def _mark(self, times_ms: list[int], watermark_ms: int) -> None:
        """Date the block by its latest time. Times far ahead are taken for wrong, or they would pin the index."""
        clock, median_ms = self._clock, times_ms[BLOCK // 2 - 1]
        # While a hold is in force some partition is behind, so a block that is far ahead of the rest may be right.
        credible_ms = watermark_ms if self._hold_ms is None else max(watermark_ms, median_ms)
        date_ms = max([credible_ms, *(each for each in times_ms if each <= credible_ms + self._kept_for_ms)])
        # Whether these times were right shows only with the next block, or when the leap has been decided.
        earlier_end, earlier_ms = clock.unmarked_end, clock.unmarked_ms
        clock.unmarked_end, clock.unmarked_ms = clock.next_seq, date_ms
        if earlier_ms is None:
            return
        if clock.leap_votes:
            clock.unmarked_ms = max(date_ms, earlier_ms)
            return
        earlier_ms = max(earlier_ms, watermark_ms)
        marks = clock.marks
        if marks and earlier_ms <= marks[-1][1]:
            marks[-1] = (earlier_end, marks[-1][1])
        else:
            marks.append((earlier_end, earlier_ms + self._mark_spacing_ms))
        if len(marks) > _MOST_MARKS:
            # Only a hold lets so many gather. Without its mark, a stretch expires with the next.
            del marks[-2::-2]


def _climb(reached_ms: int, times_ms: Sequence[int], step_ms: int) -> int:
    """The latest of the sorted times that steps of at most `step_ms` lead to."""
    for time_ms in times_ms:
        if reached_ms < time_ms <= reached_ms + step_ms:
            reached_ms = time_ms
    return reached_ms


def estimate_stream_time(latest: Sequence[TimeRow], retention_ms: int, wall_ms: int) -> int | None:
    """The stream's time for an expiry on request, from the `latest` documents. Two of them must vouch for it.

    Times that lie beyond a long gap from the median are left out, unless the wall clock bears them out.
    """
    past = [row for row in latest if row.time_ms <= wall_ms]
    stated_ms = [row.time_ms for row in past if not row.undated]
    times_ms = sorted(stated_ms or [row.time_ms for row in past])
    if len(times_ms) < 2:
        return None
    if times_ms[-2] >= wall_ms - retention_ms:
        return times_ms[-2]
    usual_gap_ms = median_high(later - earlier for earlier, later in pairwise(times_ms))
    middle_ms = times_ms[(len(times_ms) - 1) // 2]
    return _climb(middle_ms, times_ms[:-1], max(retention_ms, 10 * usual_gap_ms))
