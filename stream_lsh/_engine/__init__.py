"""The one place that decides verdicts: probe the buckets, verify the candidates, assign clusters."""

from stream_lsh._engine.batch import BATCH_BYTES, BATCH_RECORDS, Batch
from stream_lsh._engine.engine import Engine
from stream_lsh._engine.files import FileJudge
from stream_lsh._engine.journal import StaleOffsetsError
from stream_lsh._engine.outcome import Outcome
from stream_lsh._engine.reader import Reader
from stream_lsh._engine.verdicts import make_verdicts
from stream_lsh._engine.warm_up import warm_up

__all__ = [
    "BATCH_BYTES",
    "BATCH_RECORDS",
    "Batch",
    "Engine",
    "FileJudge",
    "Outcome",
    "Reader",
    "StaleOffsetsError",
    "make_verdicts",
    "warm_up",
]
