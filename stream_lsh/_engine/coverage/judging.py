"""Goes through a batch in order, and judges each document against its witnesses."""

from typing import NamedTuple

import numpy as np

from stream_lsh._arrays import Flags, Floats, Integers, Uint32s
from stream_lsh._compile import kernel
from stream_lsh._engine.coverage.comparison import (
    INFORMATIVE,
    MOST_COMPARED,
    NEW_STORY,
    Comparison,
    classify_shingles,
    count_changes,
    count_shared,
    find_holders,
    novelty_of,
    number_shingles,
    reclaim_story,
)
from stream_lsh._engine.coverage.pool import Facts
from stream_lsh._engine.coverage.rules import (
    UNRELATED,
    Sizes,
    counts_as_source,
    coverage,
    informative_in_other,
    is_revision,
    refills_template,
    relation_to,
)
from stream_lsh._engine.coverage.witnesses import Ballot, Buckets, choose_witnesses, file_document, list_members
from stream_lsh._engine.matcher import NO_SLOT
from stream_lsh._sketch.sequences import QUARTERS_IN_WORD, total_quarters
from stream_lsh._store.schema import RELATED, REVISED

# Which matches are listed: those among the witnesses, those among all members, or every member that shares a shingle.
AMONG_WITNESSES, AMONG_MEMBERS, NEAREST = range(3)
COMPARED, DISCARDED, CAPPED, LISTED = range(4)
_WITNESSES_TO_KNOW_OUTLET = 2


class Task(NamedTuple):
    active: Flags  # for each place
    predecessors: Integers  # for each place, the slot that it replaces, or NO_SLOT
    threshold: float
    leaders_only: bool
    listing: int


class Outcomes(NamedTuple):
    """The first four are as in `Findings`. The next three list matches, unranked."""

    joins: Integers
    join_scores: Floats
    relations: Integers
    containments: Floats
    match_places: Integers
    match_slots: Integers
    match_scores: Floats
    tallies: Integers  # indexed by COMPARED, DISCARDED, CAPPED and LISTED


@kernel
def judge_in_order(
    values: Uint32s,
    facts: Facts,
    buckets: Buckets,
    ballot: Ballot,
    comparison: Comparison,
    task: Task,
    outcomes: Outcomes,
    start: int,
) -> int:
    """Returns the first place that it left undone: a witness is not loaded, or the list of matches may overflow."""
    for place in range(start, len(task.active)):
        if not task.active[place]:
            continue
        slot = len(facts) - len(task.active) + place
        count, capped = choose_witnesses(buckets, facts, ballot, place, slot)
        for index in range(count):
            if not facts[ballot.witnesses[index]]["is_loaded"]:
                return place
        if outcomes.tallies[LISTED] + len(facts) > len(outcomes.match_slots):
            return place
        outcomes.tallies[COMPARED] += count
        outcomes.tallies[CAPPED] += capped

        own = facts[slot]
        own["distinct"] = number_shingles(values[own["start"] : own["end"]], comparison.table, comparison.number_at)
        own["informative"], own["novelty"], own["is_early"] = own["distinct"], NEW_STORY, own["outlet"] != 0
        own["is_kept"] = own["is_source"] = True
        if count or task.predecessors[place] != NO_SLOT:
            sizes = _judge(values, facts, ballot.witnesses, count, comparison, task, outcomes, place)
            if task.listing != AMONG_WITNESSES:
                members = ballot.ranking[: list_members(buckets, facts, ballot, place, slot)]
                for first in range(0, len(members), MOST_COMPARED):
                    others = members[first : first + MOST_COMPARED]
                    find_holders(values, facts, slot, others, comparison)
                    count_shared(own["distinct"], len(others), comparison)
                    _list_matches(facts, others, sizes, comparison.counts, task, outcomes, place)
        file_document(buckets, facts, place, slot, not (own["is_kept"] or own["is_source"]))
    return len(task.active)


@kernel
def _may_match(facts: Facts, slot: int, other: int, leaders_only: bool) -> bool:
    same_group = facts[other]["match_group"] == facts[slot]["match_group"]
    return bool(same_group and (facts[other]["is_kept"] or not leaders_only))


@kernel
def _list_matches(
    facts: Facts, others: Integers, sizes: Sizes, counts: Integers, task: Task, outcomes: Outcomes, place: int
) -> None:
    slot = len(facts) - len(task.active) + place
    for index in range(len(others)):
        score = coverage(sizes, facts[slot]["distinct"], counts[index])
        relation = relation_to(facts, slot, others[index], sizes, counts[index], task.threshold)
        matches = score > 0 if task.listing == NEAREST else UNRELATED < relation < RELATED
        if matches and _may_match(facts, slot, others[index], task.leaders_only):
            at = outcomes.tallies[LISTED]
            outcomes.match_places[at], outcomes.match_slots[at], outcomes.match_scores[at] = place, others[index], score
            outcomes.tallies[LISTED] += 1


@kernel
def _judge(
    values: Uint32s,
    facts: Facts,
    others: Integers,
    count: int,
    comparison: Comparison,
    task: Task,
    outcomes: Outcomes,
    place: int,
) -> Sizes:
    """`others` begins with the `count` witnesses."""
    slot, replaced = len(facts) - len(task.active) + place, task.predecessors[place]
    own, counts, witnesses = facts[slot], comparison.counts, others[:count]
    features = values[own["start"] : own["end"]]
    # The version that this one replaces is no witness, but it tells a revision from a new story.
    updates_kept = replaced != NO_SLOT and facts[replaced]["is_kept"] != 0
    others[count] = replaced
    find_holders(values, facts, slot, others[: count + updates_kept], comparison)
    informative, stock, outlet_witnesses = classify_shingles(facts, slot, witnesses, comparison)
    if stock and reclaim_story(features, own["distinct"], comparison):
        informative, stock = informative + stock, 0
    count_shared(own["distinct"], count + updates_kept, comparison)
    sizes = Sizes(informative, stock, QUARTERS_IN_WORD * len(features) / total_quarters(features))
    own["informative"] = informative
    own["is_early"] &= outlet_witnesses < _WITNESSES_TO_KNOW_OUTLET
    if task.listing == AMONG_WITNESSES:
        _list_matches(facts, witnesses, sizes, counts, task, outcomes, place)

    # A standing is the score, plus 4 for a duplicate or 2 for a related document.
    closest, closest_relation, closest_standing, standing_in_own_cluster = 0, UNRELATED, -1.0, -1.0
    for index in range(count):
        other, relation = witnesses[index], UNRELATED
        if _may_match(facts, slot, other, task.leaders_only):
            relation = relation_to(facts, slot, other, sizes, counts[index], task.threshold)
        outcomes.tallies[DISCARDED] += relation == UNRELATED
        standing = coverage(sizes, own["distinct"], counts[index]) + 2 * (relation != UNRELATED) * (
            1 + (relation < RELATED)
        )
        if standing > closest_standing or (standing == closest_standing and other < witnesses[closest]):
            closest, closest_relation, closest_standing = index, relation, standing
        if updates_kept and relation != UNRELATED and facts[other]["cluster"] == facts[replaced]["cluster"]:
            standing_in_own_cluster = max(standing_in_own_cluster, standing)

    if updates_kept:
        if is_revision(facts, slot, replaced, sizes, counts[count], task.threshold):
            score = coverage(sizes, own["distinct"], counts[count])
            # Only a duplicate in another cluster can outrank it.
            standing_in_own_cluster = max(standing_in_own_cluster, score + 4 if score >= task.threshold else 3.5)
        if standing_in_own_cluster >= max(closest_standing, 0):
            closest, closest_relation = count, REVISED

    if closest_relation != UNRELATED:
        joined, held = others[closest], counts[closest]
        outcomes.joins[place], outcomes.relations[place] = joined, closest_relation
        outcomes.join_scores[place] = coverage(sizes, own["distinct"], held)
        smaller = min(informative, informative_in_other(facts, joined, held))
        outcomes.containments[place] = held[INFORMATIVE] / smaller if smaller else np.nan
        own["cluster"], own["is_kept"] = facts[joined]["cluster"], closest_relation >= RELATED
        cluster_bits = 0
        for index in range(count):
            cluster_bits |= (facts[witnesses[index]]["cluster"] == own["cluster"]) << index
        own["novelty"] = novelty_of(features, cluster_bits, comparison)
    if closest_relation == REVISED:
        own["is_source"] = facts[replaced]["is_source"]
    elif count:
        changes = count_changes(features, closest, comparison)
        own["is_refilled"] = refills_template(changes)
        own["is_source"] = counts_as_source(facts, slot, witnesses, closest_relation != UNRELATED, changes)
    return sizes
