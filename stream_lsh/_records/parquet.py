"""Reads and writes Parquet. Importing this module needs the `parquet` extra."""

from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import pyarrow as pa
import pyarrow.parquet as pq

from stream_lsh._records.compression import CHUNK_BYTES
from stream_lsh._records.errors import InputError, RecordError
from stream_lsh._records.json_values import as_json_value
from stream_lsh._records.options import DEFAULT_RECORD_BYTES, InputOptions
from stream_lsh._records.readers import Blocks, FileRecord, oversized, unreadable
from stream_lsh._records.streams import InputStream, Layout

# Rows are read a few at a time, because a row's size is known only once it is read.
_ROWS_PER_READ = 32
# Real text compresses about four times. A group that inflates far more may hold a giant cell.
_SUSPECT_RATIO = 50
_MOST_RECORDS_IN_SUSPECT_GROUP = 8
_AS_IN_JSON = (pa.string(), pa.large_string(), pa.int64(), pa.int32(), pa.bool_())
_ROW_GROUP_BYTES = 32 * 1024 * 1024


def read_parquet(stream: InputStream, inputs: InputOptions) -> Blocks:
    """A record's line is its row, counted from 1."""
    path = Path(stream.path)
    try:
        with path.open("rb") as handle, pq.ParquetFile(handle, buffer_size=CHUNK_BYTES, pre_buffer=False) as file:
            layout = stream.set_layout("parquet", file.schema_arrow)
            size, rows_read = path.stat().st_size, 0
            for group in range(file.num_row_groups):
                for block in _read_group(file, size, group, layout, rows_read + 1, inputs.max_record_bytes):
                    rows_read += len(block)
                    stream.bytes_read = size * rows_read // max(file.metadata.num_rows, rows_read, 1)
                    yield block
    except (pa.ArrowException, OSError, ValueError) as error:
        reason = str(error).strip().partition("\n")[0]
        raise InputError(f"cannot read {stream.path} as Parquet: {reason}") from None


def _read_group(file: Any, file_bytes: int, group: int, layout: Layout, line: int, limit: int) -> Blocks:
    metadata = file.metadata.row_group(group)
    # The columns' own sizes would be more exact, but pyarrow aborts the process if their metadata is damaged.
    unpacked = metadata.total_byte_size
    suspect = unpacked > max(limit, min(_SUSPECT_RATIO * file_bytes, limit * metadata.num_rows))
    # A page is decompressed whole, so a giant cell can only be refused together with its neighbours.
    if suspect and unpacked > _MOST_RECORDS_IN_SUSPECT_GROUP * max(limit, DEFAULT_RECORD_BYTES):
        error = RecordError(
            "limit", f"its row group inflates to {unpacked:,} bytes; raise --max-record-bytes to accept it"
        )
        for number in range(line, line + metadata.num_rows):
            yield [unreadable(layout, number, str(error).encode(), error)]
        return
    for batch in file.iter_batches(1 if suspect else _ROWS_PER_READ, row_groups=[group], use_threads=False):
        for block in _read_rows(batch, layout, line, limit):
            line += len(block)
            yield block


def _read_rows(batch: Any, layout: Layout, line: int, limit: int) -> Iterator[list[FileRecord]]:
    try:
        rows = _as_python(batch) if batch.nbytes <= limit else None
        failure = oversized(layout, line, b"", limit)
    except (ValueError, OverflowError, KeyError) as error:
        rows = None
        failure = unreadable(layout, line, b"\xff", RecordError("syntax", f"a cell cannot be read: {error}"))
    if rows is not None:
        size = batch.nbytes // max(len(rows), 1)
        yield [FileRecord(layout, line + index, row, (batch, index), size) for index, row in enumerate(rows)]
    elif len(batch) == 1:
        yield [failure]
    else:
        for index in range(len(batch)):
            yield from _read_rows(batch.take([index]), layout, line + index, limit)


def _as_python(batch: Any) -> Any:
    # Python's times have no nanoseconds, and a zone's name needs a database that may be missing.
    fields = [
        field.with_type(pa.timestamp("us")) if pa.types.is_timestamp(field.type) else field for field in batch.schema
    ]
    if fields != list(batch.schema):
        batch = batch.cast(pa.schema(fields), safe=False)
    rows = batch.to_pylist(maps_as_pydicts="lossy")
    for name in {field.name for field in fields if field.type not in _AS_IN_JSON}:
        for row in rows:
            row[name] = as_json_value(row[name])
    return rows


class ParquetOutput:
    """Copies rows into a file with their schema."""

    def __init__(self, file: IO[bytes], layout: Layout) -> None:
        self._writer = pq.ParquetWriter(file, layout.header)
        self._batches: list[Any] = []
        self._bytes = 0

    def write(self, records: list[FileRecord]) -> None:
        rows: dict[int, tuple[Any, list[int]]] = {}
        for record in records:
            batch, index = record.original
            rows.setdefault(id(batch), (batch, []))[1].append(index)
        for batch, indexes in rows.values():
            self._batches.append(batch.take(indexes))
            self._bytes += self._batches[-1].nbytes
        if self._bytes >= _ROW_GROUP_BYTES:
            self._flush()

    def close(self) -> None:
        self._flush()
        self._writer.close()

    def _flush(self) -> None:
        if self._batches:
            self._writer.write_table(pa.Table.from_batches(self._batches))
        self._batches, self._bytes = [], 0
