"""Turns a parsed record into an entry, by the field options."""

import logging
from decimal import Decimal
from typing import Any

from stream_lsh._documents import BrokerDated, Content, Document, Source, utf8
from stream_lsh._records.errors import RecordError, kind_of
from stream_lsh._records.fields import MISSING, find, matching_name, name_fields
from stream_lsh._records.html import visible_text
from stream_lsh._records.json_values import parse_json
from stream_lsh._records.options import DEFAULT_RECORD_BYTES, InputOptions
from stream_lsh._records.outlets import outlet_of_url
from stream_lsh._records.times import parse_time

log = logging.getLogger(__name__)

# Set by Debezium's flattening transform on the row that stands for a deletion.
_DELETED = "__deleted"
# A longer link is left out, since a part of it would lead nowhere.
LONGEST_URL = 4096
_MOST_LAYOUTS = 1000
_MOST_LAYOUT_CHARACTERS = 4000

_Layout = tuple[str, str, str | None, str | None]


class EntryReader:
    """Reads ids, content, times, scopes and titles out of records. Its methods raise RecordError."""

    def __init__(self, inputs: InputOptions) -> None:
        self._inputs = inputs
        # A misspelt optional field would otherwise go unnoticed.
        self._warn_if_missing = {inputs.id_field, inputs.time_field, inputs.title_field, *inputs.text_fields}
        self._warn_if_missing |= {inputs.outlet_field, inputs.url_field}
        self._warn_if_missing.discard("")
        self._layouts: dict[tuple[str, ...], _Layout | None] = {}
        # So many characters fit the limit whatever they are.
        self._short_id = inputs.max_id_bytes // 4
        # A tag costs far more time and memory than its few bytes.
        self._most_tags = max(inputs.max_record_bytes, DEFAULT_RECORD_BYTES) // 32

    def plain_document(self, record: Any, timestamp_ms: int | None, source: Source) -> Document | None:
        """The quick way for a flat record with an id and one text; None when it takes the other methods."""
        if type(record) is not dict:
            return None
        names = tuple(record)
        try:
            layout = self._layouts[names]
        except KeyError:
            layout = self._learn_layout(names, record)
        if layout is None:
            return None
        id_name, text_name, time_name, title_name = layout
        id, text, title = record[id_name], record[text_name], record.get(title_name)
        if type(id) is int:
            id = str(id)
        if type(id) is not str or type(text) is not str or not 0 < len(id) <= self._short_id:
            return None
        if title is not None and type(title) is not str:
            return None
        time = None if time_name is None else parse_time(record[time_name], self._inputs.date_order)
        if time is None and timestamp_ms is not None:
            return BrokerDated(id, text, timestamp_ms, None, title or None, source)
        return Document(id, text, time, None, title or None, source)

    def _learn_layout(self, names: tuple[str, ...], record: dict[str, Any]) -> _Layout | None:
        inputs = self._inputs
        wanted = (inputs.id_path, inputs.content_fields[0], inputs.time_path, inputs.title_path)
        id_name, text_name, time_name, title_name = found = [
            matching_name(record, path) if path else None for path in wanted
        ]
        absent = [path for path, name in zip(wanted, found, strict=True) if name is None]
        needs_more = (
            inputs.content != "text"
            or len(inputs.content_fields) > 1
            or inputs.scope_field
            or inputs.outlet_field
            or inputs.url_field
            or inputs.strip_html
            or _DELETED in record
            or "op" in record
            or any("." in path for path in wanted)
        )
        layout = None
        if id_name is not None and text_name is not None and not needs_more:
            layout = id_name, text_name, time_name, title_name
            for path in absent:
                self._note_missing(record, path)
        if len(self._layouts) >= _MOST_LAYOUTS:
            self._layouts.clear()
        if sum(map(len, names)) <= _MOST_LAYOUT_CHARACTERS:
            self._layouts[names] = layout
        return layout

    def document(self, record: dict[str, Any], id: str, timestamp_ms: int | None, source: Source) -> Document:
        content = self._content(record)
        scope = self.scope(record)
        if scope is None and self._inputs.scope_field:
            raise RecordError(
                "field", f"no value for --scope-field {self._inputs.scope_field!r}; {name_fields(record)}"
            )
        time = parse_time(self._optional(record, self._inputs.time_path), self._inputs.date_order)
        title = self._optional(record, self._inputs.title_path)
        title = self.text(title) if isinstance(title, str) else None
        outlet, url = self._outlet_and_url(record)
        if time is None and timestamp_ms is not None:
            return BrokerDated(id, content, timestamp_ms, scope, title or None, source, outlet, url)
        return Document(id, content, time, scope, title or None, source, outlet, url)

    def _outlet_and_url(self, record: dict[str, Any]) -> tuple[str | None, str | None]:
        outlet = self.name(self._optional(record, self._inputs.outlet_field or ""), "outlet")
        url = self._optional(record, self._inputs.url_field or "")
        if not isinstance(url, str | None):
            raise RecordError("field", f"the URL is {kind_of(url)}; point --url-field at a string")
        url = (url or "").strip()
        return (outlet or "").strip() or outlet_of_url(url), url if 0 < len(url) <= LONGEST_URL else None

    def text(self, text: str) -> str:
        if not self._inputs.strip_html:
            return text
        if text.count("<") > self._most_tags:
            raise RecordError(
                "limit", f"the page has more than {self._most_tags:,} tags; raise --max-record-bytes to accept it"
            )
        return visible_text(text)

    def raw_id(self, record: dict[str, Any]) -> Any:
        return self._optional(record, self._inputs.id_path)

    def scope(self, record: dict[str, Any]) -> str | None:
        return self.name(self._optional(record, self._inputs.scope_field or ""), "scope")

    def name(self, value: Any, role: str = "id") -> str | None:
        """An id or a scope as a string, or None if it is blank."""
        if isinstance(value, bool) or not isinstance(value, str | int | float | Decimal | None):
            raise RecordError("field", f"the {role} is {kind_of(value)}; point --{role}-field at a string or a number")
        limit = self._inputs.max_id_bytes
        if isinstance(value, float | Decimal):
            value = _decimal_string(Decimal(str(value)), limit)
        name = "" if value is None else str(value)
        if len(utf8(name)) > limit:
            raise RecordError("limit", f"the {role} is longer than {limit:,} bytes; raise --max-id-bytes to accept it")
        return name or None

    def key_names(self, key: dict[str, Any]) -> tuple[Any, Any]:
        """The raw id and scope in a structured key, which has the row's columns without the path to the row."""
        id, scope = (self._column(key, path) for path in (self._inputs.id_path, self._inputs.scope_field or ""))
        return (next(iter(key.values())) if id is None and len(key) == 1 else id), scope

    def _column(self, key: dict[str, Any], path: str) -> Any:
        while path:
            if (value := find(key, path, self._inputs.max_nesting)) is not MISSING:
                return value
            path = path.partition(".")[2]
        return None

    def restore_deleted_row(self, record: dict[str, Any]) -> bool:
        """Whether this change event deletes a row. If so, the row is put where the field paths lead."""
        if record.get(_DELETED) in (True, "true") or record == {"schema": record.get("schema"), "payload": None}:
            return True
        event = record.get("payload", record)
        if not (isinstance(event, dict) and event.get("op") == "d" and "before" in event and not event.get("after")):
            return False
        event["after"] = event["before"]
        return True

    def _optional(self, record: dict[str, Any], path: str) -> Any:
        value = find(record, path, self._inputs.max_nesting) if path else None
        if value is MISSING:
            self._note_missing(record, path)
            return None
        return value

    def _note_missing(self, record: dict[str, Any], path: str) -> None:
        if path in self._warn_if_missing:
            self._warn_if_missing.discard(path)
            log.warning("going on without the field %r, which a record lacks; %s", path, name_fields(record))

    def _content(self, record: dict[str, Any]) -> Content:
        inputs = self._inputs
        values = {path: find(record, path, inputs.max_nesting) for path in inputs.content_fields}
        present = {path: value for path, value in values.items() if value is not MISSING and value is not None}
        if not present:
            paths = " or ".join(map(repr, values))
            if None in values.values():
                raise RecordError("field", f"the field {paths} is null")
            raise RecordError(
                "field", f"no field {paths}; {name_fields(record)}; name the right one with --{inputs.content}-field"
            )
        if inputs.content == "text":
            for path, value in values.items():
                if value is MISSING:
                    self._note_missing(record, path)
            return "\n\n".join(self.text(_paragraphs(value, path)) for path, value in present.items())
        [(path, value)] = present.items()
        # A table's cell holds a list as JSON.
        if isinstance(value, str) and value.lstrip().startswith("["):
            value = parse_json(utf8(value), inputs.max_nesting)
        return self._vector(value, path) if inputs.content == "vector" else _items(value, path)

    def _vector(self, value: Any, path: str) -> Content:
        if not isinstance(value, list | str):
            raise RecordError(
                "field", f"the field {path!r} is {kind_of(value)}; a vector is a list of numbers or a bit string"
            )
        if len(value) > (limit := self._inputs.max_dimensions):
            raise RecordError(
                "limit", f"the vector has more than {limit:,} dimensions; raise --max-dimensions to accept it"
            )
        return value


def _decimal_string(number: Decimal, most_digits: int) -> str | None:
    """Tools that hold ids as floats write 7 as 7.0, and a missing one as NaN."""
    if number.is_nan():
        return None
    if number.is_infinite() or abs(number.adjusted()) > most_digits:
        raise RecordError("field", "an id or a scope is a number with too many digits; write it as a string")
    whole, _, fraction = f"{number:f}".partition(".")
    return f"{whole}.{fraction}" if fraction.strip("0") else whole


def _paragraphs(value: Any, path: str) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, list):
        return "\n\n".join(_paragraphs(item, path) for item in value if item is not None)
    inside = f" ({name_fields({path: value})})" if isinstance(value, dict) else ""
    raise RecordError(
        "field", f"the field {path!r} holds {kind_of(value)}{inside}; a text is a string or a list of strings"
    )


def _items(value: Any, path: str) -> list[str]:
    if not isinstance(value, list):
        raise RecordError("field", f'the field {path!r} is {kind_of(value)}; a set is a list, such as ["tea", "milk"]')
    if not set(map(type, value)) <= {str, int}:
        raise RecordError("field", f"the items of the set {path!r} must be strings or whole numbers")
    return list(map(str, value))
