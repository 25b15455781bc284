"""The one decoding layer: turns messages and files into entries for the engine."""

from stream_lsh._records.errors import RegistryUnavailableError
from stream_lsh._records.files import InputFiles, RecordBatch, open_files
from stream_lsh._records.messages import MessageDecoder
from stream_lsh._records.options import InputOptions
from stream_lsh._records.outlets import outlet_of_url
from stream_lsh._records.unique import open_unique

__all__ = [
    "InputFiles",
    "InputOptions",
    "MessageDecoder",
    "RecordBatch",
    "RegistryUnavailableError",
    "open_files",
    "open_unique",
    "outlet_of_url",
]
