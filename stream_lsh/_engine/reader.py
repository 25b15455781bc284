"""Answers questions about an index without changing it."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Literal, Self

from stream_lsh._documents import Content
from stream_lsh._engine import keys
from stream_lsh._engine.search import Search
from stream_lsh._engine.sketcher import Sketcher
from stream_lsh._engine.times import iso_times
from stream_lsh._engine.verdicts import reported
from stream_lsh._errors import QueryError, UnknownIdError
from stream_lsh._reports import Cluster, ClusterDetail, Stats, StoredDocument
from stream_lsh._settings import Settings, describe
from stream_lsh._sketch import resolve_settings
from stream_lsh._store.clusters import ClusterRow, fetch_clusters, list_clusters
from stream_lsh._store.documents import EXCERPT_CHARACTERS, DisplayRow, fetch_display_rows, fetch_match_rows
from stream_lsh._store.index import IndexStore
from stream_lsh._store.session import Session
from stream_lsh._verdicts import Match

_LARGEST_NUMBER = 2**40


class Reader:
    """Each call reads one snapshot and takes no write lock. Calls from several threads take turns."""

    def __init__(self, store: IndexStore, sketcher: Sketcher) -> None:
        self._store = store
        self._sketcher = sketcher
        self._turn = threading.Lock()

    @classmethod
    def open(cls, db: str, index: str, requested: dict[str, object] | None = None) -> Self:
        store, settings = IndexStore.open(
            db, index, lambda saved: resolve_settings(requested or {}, saved), create=False, filters=False
        )
        return cls(store, Sketcher(settings, store.settle_dimensions))

    @property
    def settings(self) -> Settings:
        return self._sketcher.settings

    def stats(self) -> Stats:
        if self.settings.content == "vector" and self.settings.dimensions is None:
            self._sketcher.matcher()
        with self._snapshot() as session:
            state, size = session.state, self._store.database.size_in_bytes(session.connection)
        counts = (state.documents, state.duplicates, state.clusters, state.expired)
        return Stats(self._store.name, *counts, size, describe(self.settings))

    def query(
        self,
        content: Content | None = None,
        *,
        id: str | None = None,
        scope: str | None = None,
        top: int | None = 5,
        limit: float | None = None,
        nearest: bool = False,
    ) -> list[Match]:
        """The best `top` matches, or with None all, of `content` or of the stored document `id`.

        `limit` replaces the index's threshold or radius; `nearest` ranks the candidates without any.
        """
        if (content is None) == (id is None):
            raise QueryError("give either the content to look for or the id of a stored document")
        self._check_scope(scope)
        search = Search(self._sketcher, top, limit, nearest)
        wanted = None if content is None else search.features_of_content(content, scope)
        with self._snapshot() as session:
            if id is None:
                return search.run(session, self._store.buckets, wanted)
            if (row := self._find(session, id, scope, 0)) is None:
                raise UnknownIdError(f"no live document has the id {id!r}; check the id and its scope")
            return search.run_for_stored(session, self._store.buckets, fetch_match_rows(session, [row.seq])[row.seq])

    def document(self, id: str, scope: str | None = None, *, excerpt: bool = False) -> StoredDocument | None:
        self._check_scope(scope)
        with self._snapshot() as session:
            row = self._find(session, id, scope, EXCERPT_CHARACTERS if excerpt else None)
        return None if row is None else self._document(row)

    def clusters(self, order: Literal["largest", "latest"], limit: int, offset: int = 0) -> list[Cluster]:
        """Clusters of two or more."""
        with self._snapshot() as session:
            rows = list_clusters(session, order, min(limit, _LARGEST_NUMBER), min(offset, _LARGEST_NUMBER))
            return self._describe(session, rows)

    def cluster(
        self, cluster_id: str, scope: str | None = None, *, limit: int = 100, after: int | None = None
    ) -> ClusterDetail | None:
        """If the id has founded several clusters, because its document was rewritten, the one joined last."""
        self._check_scope(scope)
        since = 0 if after is None else min(max(after + 1, 0), _LARGEST_NUMBER)
        with self._snapshot() as session:
            if latest := self._copies(session, cluster_id, scope, self._copy_seqs(session, cluster_id, scope, 0, 2)):
                row = fetch_clusters(session, [latest[-1].cluster])[latest[-1].cluster]
            elif (alone := self._find(session, cluster_id, scope, 0)) and alone.cluster == alone.seq:
                row = ClusterRow(alone.seq, 1, alone.seq, alone.time_ms, alone.time_ms, cluster_id, alone.scope)
            else:
                return None
            first = self._live_rows(session, [row.number] if row.number >= since else [])
            seqs = [*first, *self._copy_seqs(session, cluster_id, scope, max(since, row.number), limit + 1)]
            members = sorted(
                member for member in self._live_rows(session, seqs[:limit]).values() if member.cluster == row.number
            )
            cursor = seqs[limit - 1] if len(seqs) > limit else None
            return ClusterDetail(
                self._describe(session, [row])[0], [self._document(member) for member in members], cursor
            )

    def close(self) -> None:
        self._store.database.close()

    @contextmanager
    def _snapshot(self) -> Iterator[Session]:
        with self._turn, self._store.read() as session:
            yield session

    def _check_scope(self, scope: str | None) -> None:
        if self.settings.scoped and not scope:
            raise QueryError("this index keeps documents in scopes; name the scope")
        if scope and not self.settings.scoped:
            raise QueryError("this index has no scopes; leave the scope out")

    def _seqs_under(
        self, session: Session, column: int, name: str, scope: str | None, since: int, depth: int
    ) -> list[int]:
        key = keys.name_keys(column, keys.hash_strings([name]), keys.hash_scopes([scope or ""]))
        seqs: list[int] = self._store.buckets.members(session, key, depth=depth, since=since).seqs.tolist()
        return seqs

    def _copy_seqs(self, session: Session, cluster_id: str, scope: str | None, since: int, depth: int) -> list[int]:
        return self._seqs_under(session, keys.CLUSTER, cluster_id, scope, since, depth)

    def _copies(self, session: Session, cluster_id: str, scope: str | None, seqs: list[int]) -> list[DisplayRow]:
        # Another name can have the same key.
        rows = sorted(self._live_rows(session, seqs).values())
        return [
            row for row in rows if row.cluster != row.seq and (row.cluster_id, row.scope) == (cluster_id, scope or "")
        ]

    def _find(self, session: Session, id: str, scope: str | None, characters: int | None) -> DisplayRow | None:
        seqs = self._seqs_under(session, keys.IDENTITY, id, scope, 0, _LARGEST_NUMBER)
        rows = fetch_display_rows(session, seqs, characters=characters).values()
        return next((row for row in rows if (row.id, row.scope) == (id, scope or "")), None)

    def _live_rows(self, session: Session, seqs: Sequence[int]) -> dict[int, DisplayRow]:
        return fetch_display_rows(
            session, [seq for seq in seqs if seq >= session.state.horizon], characters=EXCERPT_CHARACTERS
        )

    def _describe(self, session: Session, rows: Sequence[ClusterRow]) -> list[Cluster]:
        shown = self._live_rows(session, [seq for row in rows for seq in (row.number, row.latest)])
        clusters = []
        for row in rows:
            face = shown.get(row.number) or shown.get(row.latest)
            if face is None:
                seqs = self._copy_seqs(session, row.cluster_id, row.scope, row.number, 1)
                face = next(reversed(self._copies(session, row.cluster_id, row.scope, seqs)), None)
            first_seen, last_seen = iso_times([row.first_time_ms, row.last_time_ms])
            title, excerpt = (face.title or None, face.text or None) if face else (None, None)
            clusters.append(Cluster(row.cluster_id, row.scope or None, row.size, first_seen, last_seen, title, excerpt))
        return clusters

    def _document(self, row: DisplayRow) -> StoredDocument:
        is_copy = row.is_duplicate
        similarity, distance = reported(row.score, self.settings) if is_copy else (None, None)
        return StoredDocument(
            id=row.id,
            scope=row.scope or None,
            cluster_id=row.cluster_id,
            timestamp=iso_times([row.time_ms])[0],
            title=row.title or None,
            text=row.text or None,
            text_truncated=0 < len(row.text) < row.text_length,
            duplicate_of=row.duplicate_of if is_copy else None,
            similarity=similarity,
            distance=distance,
        )
