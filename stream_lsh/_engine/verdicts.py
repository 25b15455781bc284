"""Writes a decision out as verdicts."""

import math
from itertools import repeat

import numpy as np

from stream_lsh._engine.batch import Batch
from stream_lsh._engine.decision import Decision
from stream_lsh._engine.matcher import NO_SLOT
from stream_lsh._settings import Settings
from stream_lsh._store import schema
from stream_lsh._store.documents import MatchRow
from stream_lsh._verdicts import SCHEMA_VERSION, Match, Relation, Verdict

_DECIMALS = 4
RELATION_NAMES: dict[int, Relation] = {schema.COPY: "copy", schema.EXCERPT: "excerpt", schema.RELATED: "related"}


def reported(score: float, settings: Settings) -> tuple[float | None, float | None]:
    """A score as (similarity, distance)."""
    if settings.metric == "euclidean":
        return None, float(f"{abs(score):.6g}")
    return round(score, _DECIMALS), None


def match_of(row: MatchRow, score: float, settings: Settings) -> Match:
    return _match(row.id, row.cluster_id, row.title, row.outlet, row.url, reported(score, settings))


def _match(id: str, cluster: str, title: str, outlet: str, url: str, score: tuple[float | None, float | None]) -> Match:
    return Match(
        id=id,
        similarity=score[0],
        distance=score[1],
        cluster_id=cluster,
        title=title or None,
        outlet=outlet or None,
        url=url or None,
    )


def make_verdicts(batch: Batch, decision: Decision, settings: Settings, all_matches: bool) -> list[Verdict]:
    """All start as unique, and the others are then amended."""
    verdicts = _all_unique(batch)
    _amend_joined(verdicts, batch, decision, settings, all_matches)
    for place, status in decision.admission.settled.items():
        verdict = verdicts[place]
        verdict.status, verdict.cluster_id, verdict.error = status, None, batch.errors.get(place)
    if decision.admission.repeated:
        _amend_repeats(verdicts, decision, settings)
    return verdicts


def _all_unique(batch: Batch) -> list[Verdict]:
    display = batch.display
    columns = {
        "schema": repeat(SCHEMA_VERSION),
        "event_id": batch.event_ids,
        "status": repeat("unique"),
        "id": batch.ids,
        "cluster_id": batch.ids,
        "timestamp": batch.timestamps,
        "source": batch.sources,
    }
    optional = {"scope": batch.scopes, "title": display.titles, "outlet": display.outlets, "url": display.urls}
    columns |= {name: [value or None for value in values] for name, values in optional.items() if any(values)}
    # By position and through `map`, which is several times faster than a loop with keywords.
    return list(map(Verdict, *(columns.get(name, repeat(None)) for name in Verdict.__struct_fields__)))


def _amend_joined(verdicts: list[Verdict], batch: Batch, decision: Decision, settings: Settings, every: bool) -> None:
    findings, display, joined = decision.findings, batch.display, decision.joined
    stored, ids, cluster_ids = findings.stored, decision.slot_ids, decision.slot_cluster_ids
    titles, outlets = [row.title for row in stored] + display.titles, [row.outlet for row in stored] + display.outlets
    urls = [row.url for row in stored] + display.urls
    matches = [
        _match(ids[slot], cluster_ids[slot], titles[slot], outlets[slot], urls[slot], reported(score, settings))
        for slot, score in zip(findings.slots.tolist(), findings.scores.tolist(), strict=True)
    ]
    numbers = np.concatenate([np.array([row.numbers for row in stored], np.int64), batch.features.numbers])
    columns = (
        joined,
        findings.joins[joined],
        findings.relations[joined],
        findings.starts[joined],
        findings.starts[joined + 1],
        findings.join_scores[joined],
        findings.containments[joined].round(_DECIMALS),
        batch.features.numbers[joined] != numbers[findings.joins[joined]],
    )
    is_text = settings.content == "text"
    for place, slot, relation, start, end, score, containment, numbers_differ in zip(
        *(column.tolist() for column in columns), strict=True
    ):
        verdict = verdicts[place]
        verdict.cluster_id, verdict.relation = cluster_ids[slot], RELATION_NAMES.get(relation)
        if relation < schema.RELATED:
            verdict.status, verdict.duplicate_of, verdict.matches = "duplicate", ids[slot], matches[start:end]
            verdict.similarity, verdict.distance = matches[start].similarity, matches[start].distance
            verdict.containment = None if math.isnan(containment) else containment
            verdict.numbers_differ = numbers_differ if is_text else None
        elif relation == schema.RELATED:
            verdict.related_to = ids[slot]
            verdict.similarity, verdict.distance = reported(score, settings)
        elif every:
            verdict.matches = matches[start:end] or None


def _amend_repeats(verdicts: list[Verdict], decision: Decision, settings: Settings) -> None:
    """A repeat tells what its document was first told, so that a caller who retries loses nothing."""
    admission, findings = decision.admission, decision.findings
    place_of = {seq: place for place, seq in enumerate(admission.seqs.tolist())}
    for place, seq in admission.repeated.items():
        verdict = verdicts[place]
        if row := decision.same_id.get(seq):
            verdict.cluster_id, has_joined = row.cluster_id, row.cluster != row.seq
            relation, earlier_id, score = row.relation, row.duplicate_of, row.score
        else:
            first = place_of[seq]
            verdict.cluster_id, has_joined = verdicts[first].cluster_id, findings.joins[first] != NO_SLOT
            relation, earlier_id = int(findings.relations[first]), decision.slot_ids[findings.joins[first]]
            score = float(findings.join_scores[first])
        if has_joined and relation != schema.REVISED:
            verdict.relation = RELATION_NAMES.get(relation)
            verdict.similarity, verdict.distance = reported(score, settings)
            setattr(verdict, "related_to" if relation == schema.RELATED else "duplicate_of", earlier_id)
