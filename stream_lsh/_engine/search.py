"""Finds the matches of one document without indexing it."""

import math

import numpy as np

from stream_lsh._documents import Content, Document
from stream_lsh._engine import keys
from stream_lsh._engine.batch import Features
from stream_lsh._engine.matching import UNLIMITED, Rules, Walk, find_matches, join
from stream_lsh._engine.outcome import match_of
from stream_lsh._engine.sketcher import Sketcher
from stream_lsh._engine.stored import features_of
from stream_lsh._errors import QueryError
from stream_lsh._sketch.banding import limit_of
from stream_lsh._store.buckets.tree import Buckets
from stream_lsh._store.documents import MatchRow, fetch_match_rows
from stream_lsh._store.session import Session
from stream_lsh._verdicts import Match

# A query can afford to look deeper into a bucket than the stream can.
_BUCKET_CAP = 1024


class Search:
    def __init__(self, sketcher: Sketcher, top: int | None, limit: float | None, nearest: bool) -> None:
        if top is not None and top < 1:
            raise QueryError(f"top is {top}; ask for 1 or more matches")
        if limit is not None:
            _check_limit(limit, sketcher.settings.metric)
        self._family = sketcher.family()
        self._sketcher, self._settings = sketcher, sketcher.settings
        self._top = UNLIMITED if top is None else min(top, UNLIMITED)
        self._cap = UNLIMITED if top is None else min(max(_BUCKET_CAP, self._settings.bucket_cap, 2 * top), UNLIMITED)
        self._limit = None if nearest else (limit_of(self._settings) if limit is None else limit)

    def features_of_content(self, content: Content, scope: str | None) -> Features | None:
        """None if nothing can match."""
        if self._family is None:
            return None
        batch = self._sketcher.prepare([Document("", content, scope=scope)])
        if batch.errors:
            raise QueryError(batch.errors[0])
        return batch.features if len(batch.features.features) else None

    def run_for_stored(self, session: Session, buckets: Buckets, row: MatchRow) -> list[Match]:
        return self.run(session, buckets, features_of([row], self._settings.require_same_numbers), row.seq)

    def run(self, session: Session, buckets: Buckets, wanted: Features | None, own_seq: int = -1) -> list[Match]:
        family, settings = self._family, self._settings
        if family is None or wanted is None:
            return []
        bands = family.keys_of(wanted.features, wanted.offsets)
        nameless = np.zeros(1, np.uint64)
        filed = keys.document_keys(nameless, nameless, wanted.match_groups, wanted.features, wanted.offsets, bands)
        bucket_keys, buckets_of = keys.distinct_keys(filed[:, keys.COPY :])
        members = buckets.members(session, bucket_keys, depth=self._cap // 2 + 1)
        seqs, slots = np.unique(members.seqs, return_inverse=True)
        stored = sorted(fetch_match_rows(session, seqs.tolist()).values())

        gone_at = np.append(seqs != own_seq, True).astype(np.int64)
        walk = Walk(np.ones(1, bool), buckets_of, members.starts, slots, gone_at)
        cutoff = -np.finfo(float).max if self._limit is None else family.cutoff(self._limit)
        pool = join(features_of(stored, settings.require_same_numbers), wanted)
        matches = find_matches(family, pool, walk, Rules(float(cutoff), self._top, self._cap, UNLIMITED, False))
        ranked = zip((stored[slot] for slot in matches.slots), matches.scores.tolist(), strict=True)
        return [match_of(row.id, row.cluster_id, score, settings) for row, score in ranked]


def _check_limit(limit: float, metric: str) -> None:
    if metric == "euclidean" and not 0 <= limit < math.inf:
        raise QueryError(f"the radius is {limit}; give a distance of 0 or more")
    if metric != "euclidean" and not 0 < limit <= 1:
        raise QueryError(f"the threshold is {limit}; give one above 0 and at most 1")
