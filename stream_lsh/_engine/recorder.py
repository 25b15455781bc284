"""What is written beside a batch's documents, so that input which is read again is told the same."""

from collections.abc import Container

from stream_lsh._engine.outcome import Outcome
from stream_lsh._store.session import Session


class Recorder:
    """For one batch. This one records nothing; journal.py has the one for Kafka, and reruns.py the one for files.

    The first two methods are called before the index's lock is taken, and again under it if another worker wrote.
    """

    def already_judged(self, session: Session) -> Container[int]:
        """The places of the entries to leave out of the decision."""
        return ()

    def draft(self, outcome: Outcome) -> None:
        """Build what `record` will write."""

    def record(self, session: Session) -> None:
        """Called once, in the batch's transaction."""
