"""Keeps the index from expiring documents that the group's unread records may yet match.

A worker holds expiry at the event time that the whole group has reached. The hold is in place before the worker
judges anything, and moves only on what the brokers have reported. So a backlog is covered however suddenly it appears,
and whether or not its partition has a worker. The engine lets a hold lapse that is no longer written.
An index without a retention gets one too, for `expire` and `index set`.
"""

import json
import time

from stream_lsh._engine import Engine
from stream_lsh._engine.times import FIRST_MS
from stream_lsh._kafka.group import GroupState

# Well within the time after which a hold lapses.
_RENEW_SECONDS = 60.0
# A group without a backlog releases its hold after this long without a batch.
_QUIET_SECONDS = 5.0


class ExpiryHold:
    """Belongs to the engine's thread."""

    def __init__(self, engine: Engine, group: str, worker: str) -> None:
        self._engine = engine
        self._name = json.dumps([group, worker])
        # Left by a worker that stops during a backlog, and released by any that still runs.
        self._handed_over = json.dumps([group])
        self._held: int | None = None
        self._written_at: float | None = None
        self._judged_at = -_QUIET_SECONDS

    def update(self, group: GroupState | None, *, judging: bool) -> None:
        """Call before anything that could expire documents. `judging` says that a batch comes next."""
        now = time.monotonic()
        if judging:
            self._judged_at = now
        wanted: int | None = group.time_ms if group else FIRST_MS
        if group and not group.backlogged and group.seen_at > self._judged_at + _QUIET_SECONDS:
            wanted = None
        if self._written_at is None or wanted != self._held or now - self._written_at > _RENEW_SECONDS:
            # If the write fails, it is unknown which value stands.
            self._written_at = None
            self._engine.hold_expiry({self._name: wanted, self._handed_over: None})
            self._held, self._written_at = wanted, now

    def hand_over(self, group: GroupState | None) -> None:
        """Call when the worker stops."""
        if group and group.seen_at > self._judged_at:
            self._engine.hold_expiry({self._name: None, self._handed_over: group.time_ms if group.backlogged else None})
