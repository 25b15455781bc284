"""Turns Kafka messages and files into entries for the engine, and writes kept records out again.

A *record* is one message, line, row or whole file. Its *entry* is what the engine gets for it: a Document, an
Unchanged, a Deletion or a Rejection. A bad record becomes a Rejection and reading goes on; only a damaged file or an
unavailable registry raises. A *framed* message begins with the id of its schema in the Schema Registry.

Start at `MessageDecoder.decode` in messages.py, and for files at `InputFiles.batches` in files.py.

- A record's fields: entries.py, with flat.py as its fast path; fields, names, times, outlets, keys and changes.
- Bytes to text and JSON: compression, charsets, code_pages and json_values.
- Web pages: pages and html.
- The Schema Registry: registry, registry_client, avro and protobuf.
- Reading files: formats picks among readers, tables, json_arrays and parquet, which read from streams.
- Writing `--unique`: unique and staging.
"""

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
