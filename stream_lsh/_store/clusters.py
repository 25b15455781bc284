"""Sizes of clusters, kept in a table so that listing them never scans the documents.

The table counts the documents before seq `State.counted_to`. A worker with a backlog lets that trail a little.
"""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

from msgspec import Struct
from msgspec.structs import astuple
from sqlalchemy import bindparam, func, select

from stream_lsh._store import schema
from stream_lsh._store.session import Session
from stream_lsh._store.strings import escape, unescape

_TABLE, _DOCUMENTS = schema.clusters, schema.documents.c
_SEQ = _DOCUMENTS.address - bindparam("base")
# All of a cluster's documents have the same cluster id and scope, so `min` merely picks one.
_ARRIVALS = (
    select(
        _DOCUMENTS.cluster, func.count(), func.max(_SEQ), func.min(_DOCUMENTS.cluster_id), func.min(_DOCUMENTS.scope)
    )
    .where(_DOCUMENTS.address.between(bindparam("first"), bindparam("last")), _DOCUMENTS.cluster != _SEQ)
    .group_by(_DOCUMENTS.cluster)
)


class ClusterRow(Struct, gc=False):
    number: int
    size: int
    latest: int
    cluster_id: str
    scope: str


class Arrivals(NamedTuple):
    """For each cluster that documents with seqs in [first, end) joined, a row whose size counts just them."""

    first: int
    end: int
    rows: list[ClusterRow]


_COLUMNS = ClusterRow.__struct_fields__[1:]


def list_clusters(session: Session, order: Literal["largest", "latest"], limit: int, offset: int) -> list[ClusterRow]:
    by = (_TABLE.c.size.desc(), _TABLE.c.latest.desc()) if order == "largest" else (_TABLE.c.latest.desc(),)
    query = session.select(_TABLE, *_COLUMNS).where(_TABLE.c.index_id == session.index_id, schema.HAS_COPIES)
    return _restore(session.rows(query.order_by(*by).limit(limit).offset(offset)))


def read_arrivals(session: Session) -> Arrivals:
    """The documents that the table does not count yet."""
    state, base = session.state, session.base
    span = {"base": base, "first": base + state.counted_to, "last": base + state.next_seq - 1}
    rows = _restore(session.rows(_ARRIVALS, span)) if state.counted_to < state.next_seq else []
    return Arrivals(state.counted_to, state.next_seq, rows)


def count_arrivals(session: Session, arrivals: Arrivals) -> None:
    """Does nothing if they have been counted since they were read. Every removal counts them first."""
    if arrivals.first != session.state.counted_to:
        return
    known = _take(session, sorted(row.number for row in arrivals.rows))
    for row in arrivals.rows:
        # Without a row the cluster has had only its first document.
        row.size += known[row.number].size if row.number in known else 1
    _put(session, sorted(arrivals.rows, key=lambda row: row.number))
    session.state.counted_to = arrivals.end


def count_departures(session: Session, clusters: Sequence[int]) -> None:
    departures = Counter(clusters)
    rows = _take(session, sorted(departures)).values()
    for row in rows:
        row.size -= departures[row.number]
    _put(session, [row for row in rows if row.size])


def _take(session: Session, numbers: Sequence[int]) -> dict[int, ClusterRow]:
    rows = {row.number: row for row in _restore(session.fetch(_TABLE, numbers, *_COLUMNS))}
    session.delete(_TABLE, list(rows))
    session.state.clusters -= sum(row.size > 1 for row in rows.values())
    return rows


def _put(session: Session, rows: list[ClusterRow]) -> None:
    if rows:
        numbers, *counts, cluster_ids, scopes = zip(*map(astuple, rows), strict=True)
        session.insert(_TABLE, numbers, [session.index_id] * len(rows), *counts, escape(cluster_ids), escape(scopes))
        session.state.clusters += sum(row.size > 1 for row in rows)


def _restore(rows: Sequence[Any]) -> list[ClusterRow]:
    if not rows:
        return []
    *counts, cluster_ids, scopes = zip(*rows, strict=True)
    return list(map(ClusterRow, *counts, unescape(cluster_ids), unescape(scopes)))
