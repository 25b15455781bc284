"""The parent's end: it stands in for a `FileJudge` that runs in the child."""

import logging
import subprocess
from contextlib import suppress

from msgspec.structs import replace

from stream_lsh import _errors
from stream_lsh._engine import Batch, Outcome
from stream_lsh._engine_process import wire
from stream_lsh._engine_process.messages import OpenRequest, Reply, Request
from stream_lsh._settings import Settings


class RemoteFileJudge:
    """One thread may `submit` batches while another takes their outcomes, in the same order."""

    def __init__(
        self, child: "subprocess.Popen[bytes]", db: str | None, index: str, settings: Settings, all_matches: bool
    ) -> None:
        assert child.stdin and child.stdout
        self._child, self._requests, self._replies = child, child.stdin, child.stdout
        self._send(OpenRequest(db, index, settings, all_matches, logging.getLogger("stream_lsh").getEffectiveLevel()))

    def submit(self, batch: Batch) -> Batch:
        # These three columns serve the verdicts alone, and those are made here.
        self._send(Request(replace(batch, sources=[], event_ids=[], timestamps=[])))
        return batch

    def outcome(self, _: Batch) -> Outcome:
        outcome = self._reply().outcome
        assert outcome is not None
        return outcome

    def finish(self) -> dict[str, float]:
        self._send(Request(None))
        return self._reply().seconds or {}

    def _send(self, message: object) -> None:
        # If the child has gone, its last reply or the lack of one says why.
        with suppress(OSError, ValueError):
            wire.send(self._requests, message)

    def _reply(self) -> Reply:
        while True:
            try:
                reply = wire.decode(wire.receive(self._replies), Reply)
            except EOFError:
                problem = f"the process that writes the store ended early, with status {self._child.wait()}"
                raise _errors.StreamLshError(f"{problem}; check the free memory, and run the command again") from None
            if reply.error:
                name, message = reply.error
                raise getattr(_errors, name, _errors.StreamLshError)(message)
            if reply.log is None:
                return reply
            logger, level, message = reply.log
            logging.getLogger(logger).log(level, "%s", message)
