"""Derives from stored documents what was worked out when they arrived."""

from collections.abc import Sequence

import numpy as np

from stream_lsh._arrays import Hashes
from stream_lsh._engine import keys
from stream_lsh._engine.batch import Features
from stream_lsh._settings import Settings
from stream_lsh._sketch.family import Family
from stream_lsh._store.documents import MatchRow


def features_of(rows: Sequence[MatchRow], require_same_numbers: bool) -> Features:
    numbers = np.array([row.numbers for row in rows], np.int64)
    return Features(
        features=np.frombuffer(bytearray().join([row.features for row in rows]), np.uint32),
        offsets=np.cumsum([0, *[len(row.features) // 4 for row in rows]]),
        numbers=numbers,
        match_groups=keys.match_groups_of(keys.hash_scopes([row.scope for row in rows]), numbers, require_same_numbers),
        times_ms=np.array([row.time_ms for row in rows], np.int64),
    )


def filed_keys(rows: Sequence[MatchRow], family: Family, settings: Settings) -> Hashes:
    """The row of keys that each document is filed under."""
    features = features_of(rows, settings.require_same_numbers)
    ids, scope_hashes = keys.hash_strings([row.id for row in rows]), keys.hash_scopes([row.scope for row in rows])
    bands = family.keys_of(features.features, features.offsets)
    filed = keys.document_keys(ids, scope_hashes, features.match_groups, features.features, features.offsets, bands)
    duplicates = np.flatnonzero([row.cluster != row.seq for row in rows])
    cluster_ids = [rows[place].cluster_id for place in duplicates.tolist()]
    keys.file_duplicates(filed, duplicates, cluster_ids, scope_hashes, settings.linkage == "leader")
    return filed
