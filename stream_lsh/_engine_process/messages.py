"""What the two processes say to each other."""

from msgspec import Struct

from stream_lsh._engine import Batch, Outcome
from stream_lsh._settings import Settings


class OpenRequest(Struct):
    """The parent's first message. It is no argument of the process, because `db` may hold a password."""

    db: str | None
    index: str
    settings: Settings
    all_matches: bool
    log_level: int


class Request(Struct):
    batch: Batch | None  # None asks the child to finish


class Reply(Struct):
    """One field is set."""

    outcome: Outcome | None = None
    seconds: dict[str, float] | None = None  # by stage, once it has finished
    log: tuple[str, int, str] | None = None  # logger, level and message
    error: tuple[str, str] | None = None  # the name of a class in `_errors`, and the message
