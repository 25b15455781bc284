"""The method of docs/news.md in plain Python, on sets. It takes only the features and the keys from the package.

Nothing is batched, stored or expired here: each document looks through all that are live.
"""

import itertools
import math
from collections import Counter
from dataclasses import dataclass

import numpy as np

from stream_lsh._documents import Deletion
from stream_lsh._engine.coverage.keys import PINNED, PROBE_ONLY, document_keys
from stream_lsh._engine.keys import hash_scopes
from stream_lsh._settings import resolve_settings
from stream_lsh._sketch.shingles import Shingler

SHINGLER = Shingler(resolve_settings({"preset": "news"}, None))
STRENGTH = {None: 0, "related": 1, "excerpt": 3, "copy": 3}


@dataclass(eq=False)
class Seen:
    """A document. Its texts have spaces, so a shingle is a word; an odd feature begins with a figure."""

    order: int
    entry: object
    features: list
    numbers: int
    keys: dict  # the role of each
    cluster: tuple
    informative: int = 0
    novelty: int = 3
    kept: bool = True
    independent: bool = True
    fills_template: bool = False
    early: bool = False

    def __post_init__(self):
        self.shingles = set(self.features)


def see(order, entry):
    elements = SHINGLER.elements([entry.content])
    values, salts = (
        elements.hashes.astype(np.uint32),
        (hash_scopes([name or ""]) for name in (entry.scope, entry.outlet)),
    )
    keys, roles, _ = document_keys(values, elements.offsets, *salts)
    roles = dict(zip(keys.tolist(), roles.tolist(), strict=True))
    return Seen(order, entry, values.tolist(), int(elements.numbers[0]), roles, (order, entry.id))


def runs(flags):
    return [len(list(run)) for flag, run in itertools.groupby(flags) if flag]


def witnesses_of(new, live, window_ms, depth):
    pinned, buckets_of = set(), {}
    for (key, role), duplicates in itertools.product(new.keys.items(), [False, True]):
        filed = [old for old in live if old.keys.get(key, PROBE_ONLY) != PROBE_ONLY]
        latest = [old for old in filed if (old.kept or old.independent) != duplicates][-depth:]
        near = [old for old in latest if abs(old.entry.timestamp_ms - new.entry.timestamp_ms) <= window_ms]
        if role == PINNED:
            pinned.update(near[-4:])
        for old in near if role != PINNED else ():
            buckets_of.setdefault(old, []).append((key, duplicates))
    chosen, taken = [], Counter()
    for old in sorted(buckets_of, key=lambda old: (-len(buckets_of[old]), -old.order)):
        wanted = any(taken[bucket] < (2 if bucket[1] else 8) for bucket in buckets_of[old])
        if wanted and len(chosen) < 32 and sum(len(buckets_of[each]) == 1 for each in chosen) < 12:
            chosen.append(old)
            taken.update(buckets_of[old])
    return sorted(pinned.union(chosen), key=lambda old: old.order)


def boilerplate_and_stock(new, witnesses):
    evidence, holders, in_cluster = Counter(), Counter(), {}
    for old in witnesses:
        holders.update(old.shingles if old.independent else ())
        if new.entry.outlet and old.entry.outlet == new.entry.outlet:
            differs = max(runs(each not in new.shingles for each in old.features), default=0) >= 8
            earlier = in_cluster.setdefault(old.cluster, set())
            evidence.update({each: old.novelty * differs if each in earlier else 3 for each in old.shingles})
            earlier |= old.shingles
    boilerplate = {each for each in new.shingles if evidence[each] >= 6}
    stock = {each for each in new.shingles - boilerplate if holders[each] >= 5}
    rest = new.shingles - boilerplate - stock
    is_quoted_story = (
        sum(each in stock for each in new.features) >= 100
        and max(runs(each in rest for each in new.features), default=0) < 16
        and sum((each in stock) - (each in rest) for each in new.features if each % 2) >= 0
    )
    return boilerplate, set() if is_quoted_story else stock


class Pairing:
    """The arriving document against one earlier one."""

    def __init__(self, new, old, boilerplate, stock):
        self.new, self.old, self.boilerplate, self.body = new, old, boilerplate, new.shingles - boilerplate
        self.informative = self.body - stock
        measured = self.informative or stock or boilerplate
        self.score, self.shared = len(measured & old.shingles) / len(measured), len(self.informative & old.shingles)
        self.size = max(min(old.informative, len(old.shingles - boilerplate - stock)), self.shared, 1)

    def relation(self):
        new, old, shared, size = self.new, self.old, self.shared, self.size
        if self.score >= 0.5:
            if shared >= 15:
                return "excerpt" if len(self.informative) < 0.6 * size else "copy"
            if self.body and 5 * len(self.body & old.shingles) >= 4 * len(self.body):
                return "excerpt" if len(self.body) < 0.6 * size else "copy"
            if not self.body and len(new.shingles & old.shingles) >= 0.8 * len(new.shingles | old.shingles):
                return "copy"
        same_outlet = old.entry.outlet == new.entry.outlet
        reworded = self.score >= 0.35 and not (new.early and same_outlet)
        grown_from_early = old.early and not same_outlet and shared >= max(40, size / 4)
        return "related" if grown_from_early or (shared >= 15 and (reworded or shared >= 0.75 * size)) else None

    def differences(self):
        """Whether it fills a template, its short gaps, and its shared words."""
        marks = [
            (each in self.old.shingles, each % 2 and not before % 2)
            for before, each in itertools.pairwise([0, *self.new.features])
            if each not in self.boilerplate
        ]
        stretches = [(held, [bool(f) for _, f in run]) for held, run in itertools.groupby(marks, lambda mark: mark[0])]
        same, changed, short_gaps = Counter(), Counter(), 0
        for place, (held, figures) in enumerate(stretches):
            if held:
                same.update(figures)
            elif place + 1 < len(stretches):
                changed.update(figures if len(figures) < 8 else ())
                short_gaps += place > 0 and len(figures) <= 3 <= len(stretches[place - 1][1])
        rate, figures = changed[False] / max(1, same[False] + changed[False]), same[True] + changed[True]
        fills = changed[True] >= max(2, figures / 2, 2 * rate * figures) and rate ** changed[True] <= 0.05
        return fills, short_gaps, same[False]


def judge_one(new, replaced, witnesses, may_match):
    """Fills in `new`, and returns its relation, the document that it names, and its matches."""
    boilerplate, stock = boilerplate_and_stock(new, witnesses)
    informative = new.shingles - boilerplate - stock
    new.informative = len(informative)
    new.early = bool(new.entry.outlet) and sum(old.entry.outlet == new.entry.outlet for old in witnesses) < 2
    pairings = [Pairing(new, old, boilerplate, stock) for old in witnesses]
    relations = {each: each.relation() if may_match(each.old) else None for each in pairings}
    standings = {each: (STRENGTH[relations[each]], each.score) for each in pairings}
    closest = max(pairings, key=standings.get, default=None)
    relation, joined = relations.get(closest), closest and closest.old

    if replaced and replaced.kept:
        own = [standings[each] for each in pairings if relations[each] and each.old.cluster == replaced.cluster]
        before = Pairing(new, replaced, boilerplate, stock)
        if max(before.score, before.shared / before.size) >= 0.35:
            own.append((3 if before.score >= 0.5 else 2, before.score))
        if own and max(own) >= standings.get(closest, (0, 0)):
            relation, joined = "revised", replaced

    if relation:
        new.cluster, new.kept = joined.cluster, relation in ("related", "revised")
        fresh = informative.difference(*(old.shingles for old in witnesses if old.cluster == new.cluster))
        words = sum(run for run in runs(each in fresh for each in new.features) if run >= 8)
        new.novelty = 3 if 5 * words >= len(new.features) else min(words, 1)
    if relation == "revised":
        new.independent = replaced.independent
        return None, None, []
    if closest:
        new.fills_template, short_gaps, words = closest.differences()
        votes = [2 * old.fills_template - 1 for old in witnesses if old.cluster == new.cluster and not old.kept]
        if relation:
            new.independent = (new.fills_template and sum(votes) >= -1) or (new.kept and words < 30)
        else:
            new.independent = new.fills_template or short_gaps < 5
    matches = sorted((each for each in pairings if STRENGTH[relations[each]] == 3), key=lambda each: -each.score)
    return relation, joined.entry.id if relation else None, [(m.old.entry.id, round(m.score, 4)) for m in matches[:5]]


def expected(stream, window_ms=math.inf, linkage="chain", require_same_numbers=False, bucket_cap=16):
    """For each entry its status, cluster id, relation, the id that it names, and its matches."""
    live = {}
    for order, entry in enumerate(stream):
        if isinstance(entry, Deletion):
            live = {(s, i): old for (s, i), old in live.items() if i != entry.id or entry.scope not in (None, s)}
            yield "deleted", None, None, None, []
            continue
        replaced = live.get(name := (entry.scope, entry.id))
        if replaced and abs(replaced.entry.timestamp_ms - entry.timestamp_ms) > window_ms:
            replaced = None
        if replaced and replaced.entry.content == entry.content:
            yield "repeat", None, None, None, []
            continue
        live.pop(name, None)
        new = see(order, entry)

        def may_match(old, new=new):
            return (old.kept or linkage == "chain") and (old.numbers == new.numbers or not require_same_numbers)

        outcome = judge_one(new, replaced, witnesses_of(new, live.values(), window_ms, bucket_cap // 2), may_match)
        live[name] = new
        yield "unique" if new.kept else "duplicate", new.cluster[1], *outcome


def outline(verdicts):
    return [
        ("repeat", None, None, None, [])
        if v.status == "repeat"
        else (
            v.status,
            v.cluster_id,
            v.relation,
            v.duplicate_of or v.related_to,
            [(m.id, m.similarity) for m in v.matches or ()],
        )
        for v in verdicts
    ]
