"""Decodes one Kafka message. Files are read by turning their records into such messages."""

import json
from contextlib import suppress
from decimal import Decimal
from typing import Any

import mmh3

from stream_lsh._documents import BrokerDated, Deletion, Document, Entry, Rejection, Source, utf8
from stream_lsh._errors import SettingsError
from stream_lsh._records.charsets import declared_encoding, decode_text
from stream_lsh._records.entries import EntryReader
from stream_lsh._records.errors import RecordError, kind_of, too_large
from stream_lsh._records.json_values import parse_json, parse_json_leniently
from stream_lsh._records.options import InputOptions
from stream_lsh._records.times import LATEST_MS


class MessageDecoder:
    """Gives an entry for any bytes. Use it from one thread at a time."""

    def __init__(self, inputs: InputOptions) -> None:
        self._inputs = inputs
        self._reader = EntryReader(inputs)
        self._registry = None
        if inputs.schema_registry:
            try:
                from stream_lsh._records.registry import Registry
            except ImportError:
                raise SettingsError("--schema-registry needs an extra: pip install 'stream-lsh[registry]'") from None
            self._registry = Registry(inputs)

    def decode(self, value: bytes | None, key: bytes | None, timestamp_ms: int | None, source: Source) -> Entry:
        """A document, a deletion or a rejection. Raises only RegistryUnavailableError; then try again."""
        inputs = self._inputs
        # Kafka writes -1 for no timestamp, and takes any other number from a producer.
        if timestamp_ms is not None and not 0 <= timestamp_ms <= LATEST_MS:
            timestamp_ms = None
        record, data = None, b""
        try:
            if value is None:
                return self._deletion(None, None, key, timestamp_ms, source)
            if len(value) > inputs.max_record_bytes:
                raise too_large(inputs.max_record_bytes)
            if value and not value[0] and _is_framed(value) and (self._registry or inputs.format != "text"):
                data = self._unframe(value)
            elif inputs.format == "text":
                return self._plain_text(decode_text(value, inputs.encoding), key, timestamp_ms, source)
            else:
                data = value
            record = parse_json(data, inputs.max_nesting, inputs.encoding)
            if document := self._reader.plain_document(record, timestamp_ms, source):
                return document
            if isinstance(record, str) and data is not value:
                return self._plain_text(record, key, timestamp_ms, source)
            return self._entry(record, data, key, timestamp_ms, source)
        except RecordError as error:
            return rejection(error, value or b"", source, self._id_of_rejected(record, data, key), timestamp_ms)

    def key_for(self, id: str) -> bytes:
        """A message key that is read as `id`."""
        with suppress(RecordError):
            if self._read_key(utf8(id))[0] == id and not id.startswith("\0"):
                return utf8(id)
        return json.dumps(id).encode()

    def _entry(self, record: Any, value: bytes, key: bytes | None, timestamp_ms: int | None, source: Source) -> Entry:
        if not isinstance(record, dict):
            raise RecordError(
                "syntax", f'the record is {kind_of(record)}; send an object such as {{"id": "a1", "text": "..."}}'
            )
        if self._reader.restore_deleted_row(record):
            return self._deletion(self._id(record, value), self._reader.scope(record), key, timestamp_ms, source)
        id = self._id(record, value) or self._read_key(key)[0] or _position(source)
        return self._reader.document(record, id, timestamp_ms, source)

    def _plain_text(self, text: str, key: bytes | None, timestamp_ms: int | None, source: Source) -> Document:
        id = self._read_key(key)[0] or _position(source)
        kind = Document if timestamp_ms is None else BrokerDated
        return kind(id, self._reader.text(text), timestamp_ms, source=source)

    def _deletion(
        self, id: str | None, scope: str | None, key: bytes | None, timestamp_ms: int | None, source: Source
    ) -> Deletion:
        key_id, key_scope = self._read_key(key)
        if not (id := id or key_id):
            raise RecordError("key", "a tombstone needs a key: the id of the document to delete")
        return Deletion(id, timestamp_ms, scope or key_scope, source)

    def _id(self, record: dict[str, Any], value: bytes) -> str | None:
        id = self._reader.raw_id(record)
        if isinstance(id, float):
            # A float has already lost digits.
            exact = parse_json_leniently(value, self._inputs.max_nesting, self._inputs.encoding, Decimal)
            self._reader.restore_deleted_row(exact)
            id = self._reader.raw_id(exact)
        return self._reader.name(id)

    def _id_of_rejected(self, record: Any, value: bytes, key: bytes | None) -> str | None:
        with suppress(RecordError):
            if isinstance(record, dict) and (id := self._id(record, value)):
                return id
        with suppress(RecordError):
            return self._read_key(key)[0]
        return None

    def _unframe(self, data: bytes) -> bytes:
        if self._registry is None:
            raise RecordError(
                "schema", "this looks like Avro, Protobuf or JSON Schema framing; give --schema-registry URL"
            )
        return self._registry.to_json(data)

    def _read_key(self, key: bytes | None) -> tuple[str | None, str | None]:
        """The id and the scope that a key names."""
        if not key:
            return None, None
        id, scope = self._parse_key(key), None
        if isinstance(id, dict):
            columns = id["payload"] if id.keys() == {"schema", "payload"} else id
            id, scope = self._reader.key_names(columns) if isinstance(columns, dict) else (columns, None)
            if id is None and columns:
                id = json.dumps(columns, sort_keys=True, separators=(",", ":"), ensure_ascii=False)
        return self._reader.name(id), self._reader.name(scope, "scope")

    def _parse_key(self, key: bytes) -> Any:
        if self._registry and _is_framed(key):
            with suppress(RecordError):
                return parse_json(self._unframe(key), self._inputs.max_nesting)
        if len(key) in (4, 8) and not key[0]:
            # As Kafka's IntegerSerializer and LongSerializer write it.
            return int.from_bytes(key)
        if key.startswith((b"{", b'"')):
            with suppress(RecordError):
                return parse_json(key, self._inputs.max_nesting, self._inputs.encoding)
        try:
            return decode_text(key, self._inputs.encoding)
        except RecordError:
            return key.hex()


def rejection(
    error: RecordError, value: bytes, source: Source, id: str | None = None, timestamp_ms: int | None = None
) -> Rejection:
    return Rejection(id or _position(source), str(error), mmh3.hash64(value)[0], timestamp_ms, source)


def _position(source: Source) -> str:
    parts = (source.topic, source.partition, source.offset, source.file, source.line)
    return ":".join(str(part) for part in parts if part is not None)


def _is_framed(data: bytes) -> bool:
    """A zero byte and a schema id, which counts from 1. Big-endian UTF-16 and UTF-32 also begin with a zero."""
    return len(data) > 5 and not data[0] and any(data[1:5]) and not declared_encoding(data)[0]
