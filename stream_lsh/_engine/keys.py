"""The keys under which a document is filed. All of this is part of the stored format.

Ids and clusters are looked up through the same buckets as bands, so no B-tree takes a random insert a document.
"""

from collections.abc import Sequence

import numpy as np

from stream_lsh._arrays import Hashes, Integers, Uint32s
from stream_lsh._compile import kernel
from stream_lsh._documents import utf8_each
from stream_lsh._sketch.hashing import hash_each, mix
from stream_lsh._store.buckets.radix import sort_by_top_bits
from stream_lsh._store.buckets.runs import KEY_BITS

# Columns of a document's row of keys; 0 in a column means no key.
IDENTITY = 0  # its scope and id
ANY_SCOPE = 1  # its id alone, if it has a scope: tombstones name none
CLUSTER = 2  # its scope and cluster id, if it is a duplicate
COPY = 3  # all of its features, so that a true copy is found even when every band's bucket is capped
FIRST_BAND = 4

_POSITION_BITS = np.uint64(64 - KEY_BITS)
MAX_KEYS_IN_BATCH = 2 ** (64 - KEY_BITS)


def hash_strings(strings: Sequence[str]) -> Hashes:
    return hash_each(utf8_each(strings))


def hash_scopes(scopes: Sequence[str]) -> Hashes:
    # The empty string hashes to 0.
    return hash_strings(scopes) if any(scopes) else np.zeros(len(scopes), np.uint64)


def match_groups_of(scope_hashes: Hashes, numbers: Integers, require_same_numbers: bool) -> Hashes:
    """Only documents of one circle may match."""
    return scope_hashes ^ numbers.view(np.uint64) if require_same_numbers else scope_hashes


def name_keys(column: int, names: Hashes, scope_hashes: Hashes) -> Hashes:
    """Keys of the IDENTITY, ANY_SCOPE or CLUSTER column, for hashed ids."""
    return _name_keys(column, names, np.zeros_like(scope_hashes) if column == ANY_SCOPE else scope_hashes)


def document_keys(
    names: Hashes, scope_hashes: Hashes, match_groups: Hashes, features: Uint32s, offsets: Integers, bands: Hashes
) -> Hashes:
    """A row of keys for each hashed id, CLUSTER left out. One without features has only the keys of its id."""
    keys = np.zeros((len(names), FIRST_BAND + bands.shape[1]), np.uint64)
    keys[:, IDENTITY] = name_keys(IDENTITY, names, scope_hashes)
    if scope_hashes.any():
        keys[:, ANY_SCOPE] = name_keys(ANY_SCOPE, names, scope_hashes) * (scope_hashes != 0)
    _fill_content_keys(keys, match_groups, features, offsets, bands)
    return keys


def file_duplicates(
    keys: Hashes, rows: Integers, cluster_ids: Sequence[str], scope_hashes: Hashes, leaders_only: bool
) -> None:
    """Give the duplicates among `keys` their CLUSTER key, and under leader linkage take away their others."""
    keys[rows, CLUSTER] = name_keys(CLUSTER, hash_strings(cluster_ids), scope_hashes[rows])
    if leaders_only:
        keys[rows, COPY:] = 0


def distinct_keys(keys: Hashes) -> tuple[Hashes, Integers]:
    """The sorted keys other than 0, and each key's index among them, or -1 for 0."""
    packed = keys.reshape(-1) << _POSITION_BITS | np.arange(keys.size, dtype=np.uint64)
    sort_by_top_bits(packed, KEY_BITS)
    distinct, indexes = _unpack(packed)
    return distinct, indexes.reshape(keys.shape)


@kernel
def digest_columns(parts: Hashes) -> Hashes:
    """128 bits for each column of hashes and numbers."""
    digests = np.empty((parts.shape[1], 2), np.uint64)
    for column in range(parts.shape[1]):
        first, second = np.uint64(1), np.uint64(2)
        for part in parts[:, column]:
            first = mix(first ^ part) + second
            second = mix(second + first)
        digests[column, 0], digests[column, 1] = first, second
    return digests


@kernel
def _key(value: np.uint64, salt: np.uint64) -> np.uint64:
    return max(mix(value ^ mix(salt)) >> _POSITION_BITS, np.uint64(1))


@kernel
def _name_keys(column: int, names: Hashes, scope_hashes: Hashes) -> Hashes:
    keys = np.empty_like(names)
    for row in range(len(names)):
        keys[row] = _key(names[row], scope_hashes[row] + np.uint64(column + 1))
    return keys


@kernel
def _fill_content_keys(keys: Hashes, match_groups: Hashes, features: Uint32s, offsets: Integers, bands: Hashes) -> None:
    for row in range(len(keys)):
        if offsets[row] == offsets[row + 1]:
            continue
        whole = np.uint64(0)
        for place, word in enumerate(features[offsets[row] : offsets[row + 1]]):
            whole += mix(np.uint64(place + 1) << np.uint64(32) | np.uint64(word))
        keys[row, COPY] = _key(whole, match_groups[row])
        for band in range(bands.shape[1]):
            keys[row, FIRST_BAND + band] = _key(bands[row, band], match_groups[row])


@kernel
def _unpack(packed: Hashes) -> tuple[Hashes, Integers]:
    distinct, indexes = np.empty_like(packed), np.empty(len(packed), np.int64)
    count, last = 0, np.uint64(0)
    for value in packed:
        if value >> _POSITION_BITS != last:
            last = distinct[count] = value >> _POSITION_BITS
            count += 1
        indexes[np.int64(value & np.uint64(MAX_KEYS_IN_BATCH - 1))] = count - 1
    return distinct[:count], indexes
