"""Document rows. Adding and removing them keeps the index's counts and its clusters in step."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from msgspec import Struct
from sqlalchemy import ColumnElement

from stream_lsh._errors import StoreError
from stream_lsh._store import schema
from stream_lsh._store.buckets.memtable import drop_keys_before
from stream_lsh._store.buckets.removals import drop_expired_blocks, mark_removed
from stream_lsh._store.clusters import count_departures
from stream_lsh._store.session import Session
from stream_lsh._store.strings import cut_unless_escaped, escape, unescape

_TABLE = schema.documents


@dataclass
class NewDocuments:
    """The table's columns, in its order."""

    seq: Sequence[int]
    time_ms: Sequence[int]
    fingerprint: Sequence[int]
    numbers: Sequence[int]
    cluster: Sequence[int]
    score: Sequence[float]
    text_length: Sequence[int]
    id: Sequence[str]
    scope: Sequence[str]
    cluster_id: Sequence[str]
    duplicate_of: Sequence[str]
    features: Sequence[bytearray]
    title: Sequence[str]
    text: Sequence[str]


class MatchRow(Struct, order=True, gc=False):
    """What judging needs of a stored document."""

    seq: int
    time_ms: int
    fingerprint: int
    numbers: int
    cluster: int
    id: str
    scope: str
    cluster_id: str
    features: bytes


class DisplayRow(NamedTuple):
    """What people are shown of a stored document."""

    seq: int
    time_ms: int
    cluster: int
    score: float
    text_length: int
    id: str
    scope: str
    cluster_id: str
    duplicate_of: str
    title: str
    text: str


def _is_text(column: str) -> bool:
    return column != "seq" and _TABLE.c[column].type.python_type is str


def _restore(rows: Sequence[Any], names: tuple[str, ...]) -> Iterable[tuple[Any, ...]]:
    columns = zip(names, zip(*rows, strict=True), strict=False)
    return zip(*(unescape(values) if _is_text(name) else values for name, values in columns), strict=True)


def fetch_match_rows(session: Session, seqs: Sequence[int]) -> dict[int, MatchRow]:
    """For seqs that the buckets call live, so each must have its row."""
    rows = session.fetch(_TABLE, seqs, *MatchRow.__struct_fields__[1:])
    if len(rows) < len(seqs):
        raise StoreError(f"{session.database.label} has lost document rows; run `stream-lsh db check`")
    return {row[0]: MatchRow(*row) for row in _restore(rows, MatchRow.__struct_fields__)}


def scan_match_rows(session: Session, first: int, end: int) -> list[MatchRow]:
    rows = session.scan(_TABLE, *MatchRow.__struct_fields__[1:], first=first, end=end)
    return [MatchRow(*row) for row in _restore(rows, MatchRow.__struct_fields__)]


def fetch_display_rows(session: Session, seqs: Sequence[int], *, characters: int | None) -> dict[int, DisplayRow]:
    """With `characters`, texts are cut to that length."""
    text = _TABLE.c.text if characters is None else cut_unless_escaped(_TABLE.c.text, characters)
    query = session.select(_TABLE, *DisplayRow._fields[1:-1]).add_columns(text).where(session.among(_TABLE, seqs))
    rows = _restore(session.rows(query), DisplayRow._fields)
    return {row[0]: DisplayRow._make((*row[:-1], row[-1][:characters])) for row in rows}


def insert_documents(session: Session, new: NewDocuments) -> None:
    columns = {field.name: getattr(new, field.name) for field in fields(new)}
    seqs = columns.pop("seq")
    session.insert(_TABLE, seqs, *(escape(values) if _is_text(name) else values for name, values in columns.items()))
    session.state.documents += len(new.seq)
    session.state.duplicates += sum(map(int.__ne__, new.seq, new.cluster))


def remove_documents(session: Session, seqs: list[int]) -> int:
    """Delete documents for good. Buckets hide their entries at once, and merges drop them."""
    if not seqs:
        return 0
    mark_removed(session, seqs)
    return _delete(session, session.among(_TABLE, seqs))


def sweep_expired(session: Session, most: int) -> int:
    """Delete the rows of up to `most` seqs behind the horizon. Returns how many there were."""
    state = session.state
    end = min(state.horizon, state.swept_to + most)
    count = _delete(session, session.between(_TABLE, state.swept_to, end))
    state.swept_to = end
    state.expired += count
    drop_keys_before(session, end)
    drop_expired_blocks(session)
    return count


def times_between(session: Session, first: int, end: int) -> Sequence[tuple[int, int]]:
    return session.scan(_TABLE, "time_ms", first=first, end=end)


def latest_times(session: Session, count: int) -> list[int]:
    query = session.select(_TABLE, "time_ms").where(session.between(_TABLE)).order_by(_TABLE.c.address.desc())
    return [time_ms for _, time_ms in session.rows(query.limit(count))]


def _delete(session: Session, which: ColumnElement[bool]) -> int:
    session.database.prepare_to_erase(session.connection)
    statement = _TABLE.delete().where(which).returning(_TABLE.c.address - session.base, _TABLE.c.cluster)
    gone = session.connection.execute(statement).all()
    session.state.documents -= len(gone)
    session.state.duplicates -= sum(seq != cluster for seq, cluster in gone)
    count_departures(session, [cluster for _, cluster in gone])
    return len(gone)
