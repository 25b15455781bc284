"""The one place that decides verdicts: probe the buckets, verify the candidates, assign clusters."""

from stream_lsh._engine.batch import BATCH_BYTES, BATCH_RECORDS, Batch
from stream_lsh._engine.engine import Engine
from stream_lsh._engine.journal import StaleOffsetsError
from stream_lsh._engine.reader import Reader
from stream_lsh._engine.reruns import KEPT_STATUSES, FileLedger
from stream_lsh._engine.warm_up import warm_up

__all__ = [
    "BATCH_BYTES",
    "BATCH_RECORDS",
    "KEPT_STATUSES",
    "Batch",
    "Engine",
    "FileLedger",
    "Reader",
    "StaleOffsetsError",
    "warm_up",
]
