"""Turns entries into a batch that is ready to be judged. It needs no stored document, so it can run ahead."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stream_lsh._arrays import Hashes, Integers, Uint32s
from stream_lsh._documents import Deletion, Document, Entry, Rejection, Source
from stream_lsh._engine import keys
from stream_lsh._engine.times import FIRST_MS, LAST_MS, iso_times
from stream_lsh._settings import Settings
from stream_lsh._sketch.family import Sketches

BATCH_RECORDS = 4000
BATCH_BYTES = 8 * 2**20
EXCERPT_CHARACTERS = 200
TITLE_CHARACTERS = 300

_NO_SOURCE = Source()


@dataclass(frozen=True)
class Features:
    """What decides whether documents match, a row a document."""

    features: Uint32s
    offsets: Integers
    numbers: Integers
    match_groups: Hashes
    times_ms: Integers


@dataclass(frozen=True)
class Kept:
    """What the store keeps of each entry, should it be indexed."""

    features: list[bytearray]
    titles: list[str]
    texts: list[str]
    text_lengths: list[int]


@dataclass(frozen=True)
class Batch:
    """Every list and array has one item an entry. `errors` names the entries that are rejected."""

    entries: Sequence[Entry]
    errors: dict[int, str]
    ids: list[str]
    scopes: list[str]
    scope_hashes: Hashes
    fingerprints: list[int]
    event_ids: list[str]
    timestamps: list[str]
    features: Features
    kept: Kept
    keys: Hashes
    # The distinct keys that candidates are sought under, and each entry's places among them.
    bucket_keys: Hashes
    buckets_of: Integers


def make_batch(entries: Sequence[Entry], sketches: Sketches, settings: Settings) -> Batch:
    """`sketches` has a row for each Document among the entries."""
    count = len(entries)
    places = [place for place, entry in enumerate(entries) if isinstance(entry, Document)]
    errors = {places[row]: error for row, error in sketches.errors.items()} | _faults(entries, settings.scoped)
    offsets = np.concatenate([[0], np.cumsum(_spread(np.diff(sketches.offsets), places, count))])
    numbers = _spread(sketches.numbers, places, count)
    fingerprints = _spread(sketches.fingerprints, places, count)

    now = time.time_ns() // 1_000_000
    times = [now if entry.timestamp_ms is None else entry.timestamp_ms for entry in entries]
    ids = [entry.id for entry in entries]
    scopes = [getattr(entry, "scope", None) or "" for entry in entries]
    for place in errors:
        entry = entries[place]
        fingerprints[place] = entry.fingerprint if isinstance(entry, Rejection) else fingerprints[place]
        times[place] = min(max(times[place], FIRST_MS), LAST_MS)
    times_ms = np.array(times, np.int64)

    id_hashes, scope_hashes = keys.hash_strings(ids), keys.hash_scopes(scopes)
    match_groups = keys.match_groups_of(scope_hashes, numbers, settings.require_same_numbers)
    bands = _spread(sketches.keys, places, count)
    all_keys = keys.document_keys(id_hashes, scope_hashes, match_groups, sketches.features, offsets, bands)
    return Batch(
        entries,
        errors,
        ids,
        scopes,
        scope_hashes,
        fingerprints.tolist(),
        _event_ids(entries, id_hashes, scope_hashes, fingerprints),
        iso_times(times_ms),
        Features(sketches.features, offsets, numbers, match_groups, times_ms),
        _kept(entries, sketches.features, offsets, settings),
        all_keys,
        *keys.distinct_keys(all_keys[:, keys.COPY :]),
    )


def _kept(entries: Sequence[Entry], features: Uint32s, offsets: Integers, settings: Settings) -> Kept:
    contents = (
        [getattr(entry, "content", "") for entry in entries] if settings.content == "text" else [""] * len(entries)
    )
    texts = [content if isinstance(content, str) else "" for content in contents]
    text_end = {"none": 0, "excerpt": EXCERPT_CHARACTERS, "full": None}[settings.store_text]
    title_end = 0 if settings.store_text == "none" else TITLE_CHARACTERS
    # SQLite's driver binds a bytearray faster than bytes.
    blob = bytearray(features.data)
    return Kept(
        features=[blob[start:end] for start, end in pairwise((4 * offsets).tolist())],
        titles=[(getattr(entry, "title", None) or "")[:title_end] for entry in entries],
        texts=[text[:text_end] for text in texts],
        text_lengths=list(map(len, texts)),
    )


def _spread(rows: np.ndarray, places: list[int], count: int) -> np.ndarray:
    if len(places) == count:
        return rows
    spread = np.zeros((count, *rows.shape[1:]), rows.dtype)
    spread[places] = rows
    return spread


def _faults(entries: Sequence[Entry], scoped: bool) -> dict[int, str]:
    faults = {}
    for place, entry in enumerate(entries):
        if isinstance(entry, Rejection):
            faults[place] = entry.error
        elif entry.timestamp_ms is not None and not FIRST_MS <= entry.timestamp_ms <= LAST_MS:
            faults[place] = f"the time {entry.timestamp_ms} is not in the years 1 to 9999; give milliseconds since 1970"
        elif entry.scope and not scoped:
            faults[place] = "this index has no scopes; leave the scope out, or use a new index with scopes"
        elif scoped and not entry.scope and not isinstance(entry, Deletion):
            faults[place] = "this index keeps documents in scopes; give each one a scope"
    return faults


def _event_ids(entries: Sequence[Entry], ids: Hashes, scopes: Hashes, fingerprints: Integers) -> list[str]:
    # Content is part of it because a position alone comes again when a topic is recreated.
    sources = [entry.source or _NO_SOURCE for entry in entries]
    streams = [source.topic or source.file or "" for source in sources]
    stream_hashes = dict(
        zip(named := list(set(streams)), keys.hash_strings(named).view(np.int64).tolist(), strict=True)
    )
    parts = np.empty((6, len(entries)), np.int64)
    parts[0] = list(map(stream_hashes.__getitem__, streams))
    parts[1] = [source.partition or 0 for source in sources]
    parts[2] = [source.offset or source.line or 0 for source in sources]
    parts[3:] = fingerprints, ids.view(np.int64), scopes.view(np.int64)
    digests = keys.digest_columns(parts.view(np.uint64))
    return digests.tobytes().hex(" ", 16).split()
