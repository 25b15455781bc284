"""Compares one document with up to 63 others, shingle by shingle, and works out which shingles are informative."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_lsh._arrays import Bytes, Flags, Integers, Uint32s
from stream_lsh._compile import kernel
from stream_lsh._engine.coverage.pool import Facts
from stream_lsh._sketch.sequences import QUARTERS_IN_WORD, is_figure, quarters

INFORMATIVE, STOCK, BOILERPLATE = range(3)
MOST_COMPARED = 63
PASSAGE = 8 * QUARTERS_IN_WORD
_SHORT_GAP = 3 * QUARTERS_IN_WORD

_HOLDERS_FOR_STOCK = 5
_LONGER_THAN_TEMPLATE = 100 * QUARTERS_IN_WORD
# A document's novelty is its weight as evidence of boilerplate, where another of its cluster holds the same shingle.
# That happens to a footer before it is known, and also to a story that its outlet keeps revising. A revision adds
# little, so it takes three of them to count as a second story.
NOTHING_NEW, A_LITTLE_NEW, NEW_STORY = 0, 1, 3
_NEW_STORY_SHARE = 0.2
_EVIDENCE_FOR_BOILERPLATE = 2 * NEW_STORY


class Differences(NamedTuple):
    """Shingles within the wording that two documents share. A change is a gap in it that is shorter than a passage."""

    words: int
    changed_words: int
    figures: int
    changed_figures: int
    short_gaps: int  # gaps of up to three words, after three that are shared


class Comparison(NamedTuple):
    """Scratch space. The document's distinct shingles are numbered in order of appearance."""

    table: Integers  # a hash table of feature << 32 | number + 1
    number_at: NDArray[np.int32]  # for each position in the document
    holders: Integers  # for each number, a bit for each of the others that holds it
    kinds: Bytes  # for each number
    counts: Integers  # for each of the others and each kind, the shingles that it holds
    has_own_passage: Flags  # for each of the others, whether it has a passage that the document lacks
    earlier_in_cluster: Integers  # for each of the others, the bits of those of its cluster that came before it


def make_comparison(longest: int) -> Comparison:
    return Comparison(
        np.empty(8 * longest + 8, np.int64),
        np.empty(longest, np.int32),
        np.empty(longest, np.int64),
        np.empty(longest, np.uint8),
        np.empty((MOST_COMPARED, 3), np.int64),
        np.empty(MOST_COMPARED, np.bool_),
        np.empty(MOST_COMPARED, np.int64),
    )


@kernel
def _table_mask(length: int) -> int:
    mask = 1
    while mask < 4 * length:
        mask = 2 * mask + 1
    return mask


@kernel
def number_shingles(features: Uint32s, table: Integers, number_at: NDArray[np.int32]) -> int:
    """Returns how many distinct shingles there are."""
    mask, distinct = _table_mask(len(features)), 0
    for cell in range(mask + 1):
        table[cell] = 0
    for position in range(len(features)):
        feature = int(np.int64(features[position]))
        cell = feature >> 3 & mask
        while table[cell] and table[cell] >> 32 & 0xFFFFFFFF != feature:
            cell = (cell + 1) & mask
        if not table[cell]:
            distinct += 1
            table[cell] = feature << 32 | distinct
        number_at[position] = (table[cell] & 0xFFFFFFFF) - 1
    return distinct


@kernel
def find_holders(values: Uint32s, facts: Facts, slot: int, others: Integers, comparison: Comparison) -> None:
    table, holders, own = comparison.table, comparison.holders, facts[slot]
    mask = np.uint64(_table_mask(own["end"] - own["start"]))
    for number in range(own["distinct"]):
        holders[number] = 0
    for index in range(len(others)):
        features = values[facts[others[index]]["start"] : facts[others[index]]["end"]]
        missing = longest = 0
        for position in range(len(features)):
            feature = np.int64(features[position])
            cell = np.uint64(feature >> 3) & mask
            while table[cell] and table[cell] >> 32 & 0xFFFFFFFF != feature:
                cell = (cell + np.uint64(1)) & mask
            if table[cell]:
                holders[np.uint64((table[cell] & 0xFFFFFFFF) - 1)] |= 1 << index
                missing = 0
            else:
                missing += quarters(features[position])
                longest = max(longest, missing)
        comparison.has_own_passage[index] = longest >= PASSAGE


@kernel
def classify_shingles(facts: Facts, slot: int, witnesses: Integers, comparison: Comparison) -> tuple[int, int, int]:
    """Fill `kinds`. Returns how many shingles are informative, how many are stock, and the outlet's witnesses."""
    holders, kinds, earlier_in_cluster = comparison.holders, comparison.kinds, comparison.earlier_in_cluster
    outlet = facts[slot]["outlet"]
    independent = same_outlet = outlet_witnesses = 0
    for index in range(len(witnesses)):
        fact = facts[witnesses[index]]
        independent |= fact["is_independent"] << index
        if outlet and fact["outlet"] == outlet:
            same_outlet, outlet_witnesses, earlier_in_cluster[index] = same_outlet | 1 << index, outlet_witnesses + 1, 0
            for other in range(len(witnesses)):
                if witnesses[other] < witnesses[index] and facts[witnesses[other]]["cluster"] == fact["cluster"]:
                    earlier_in_cluster[index] |= 1 << other

    informative = stock = previous = 0
    kind = INFORMATIVE
    for number in range(facts[slot]["distinct"]):
        # Neighbouring shingles mostly have the same holders.
        if holders[number] != previous:
            previous = holders[number]
            in_outlet, among_independent, evidence, independent_holders = (
                previous & same_outlet,
                previous & independent,
                0,
                0,
            )
            for index in range(len(witnesses) if in_outlet & (in_outlet - 1) else 0):
                if in_outlet >> index & 1:
                    if not in_outlet & earlier_in_cluster[index]:
                        evidence += NEW_STORY
                    elif comparison.has_own_passage[index]:
                        # Without one it is an earlier version of this very document.
                        evidence += facts[witnesses[index]]["novelty"]
            while among_independent:
                among_independent, independent_holders = (
                    among_independent & (among_independent - 1),
                    independent_holders + 1,
                )
            kind = STOCK if independent_holders >= _HOLDERS_FOR_STOCK else INFORMATIVE
            kind = BOILERPLATE if evidence >= _EVIDENCE_FOR_BOILERPLATE else kind
        kinds[number] = kind
        informative += kind == INFORMATIVE
        stock += kind == STOCK
    return informative, stock, outlet_witnesses


@kernel
def unmark_quoted_story(features: Uint32s, distinct: int, comparison: Comparison) -> bool:
    """Make stock informative again where it is a story that several digests have quoted, and say if it was.

    Such a text is longer than a template, keeps its figures, and has no long passage of its own beside the stock.
    """
    kinds = comparison.kinds
    stock = run = longest = figure_balance = 0
    for position in range(len(features)):
        kind, length = kinds[comparison.number_at[position]], quarters(features[position])
        stock += length * (kind == STOCK)
        run = run + length if kind == INFORMATIVE else 0
        longest = max(longest, run)
        figure_balance += is_figure(features[position]) * ((kind == STOCK) - (kind == INFORMATIVE))
    if stock < _LONGER_THAN_TEMPLATE or longest >= 2 * PASSAGE or figure_balance < 0:
        return False
    for number in range(distinct):
        kinds[number] = INFORMATIVE if kinds[number] == STOCK else kinds[number]
    return True


@kernel
def count_shared(distinct: int, others: int, comparison: Comparison) -> None:
    holders, kinds, counts = comparison.holders, comparison.kinds, comparison.counts
    for index in range(others):
        counts[index, INFORMATIVE] = counts[index, STOCK] = counts[index, BOILERPLATE] = 0
    start = 0
    for end in range(1, distinct + 1):
        if end == distinct or holders[end] != holders[start] or kinds[end] != kinds[start]:
            for index in range(others if holders[start] else 0):
                counts[index, kinds[start]] += (end - start) * (holders[start] >> index & 1)
            start = end


@kernel
def novelty_of(features: Uint32s, cluster_bits: int, comparison: Comparison) -> int:
    """By the informative passages that no witness in the document's cluster holds."""
    total = new = run = 0
    for position in range(len(features)):
        number, length = comparison.number_at[position], quarters(features[position])
        total += length
        if comparison.kinds[number] == INFORMATIVE and not comparison.holders[number] & cluster_bits:
            run += length
        else:
            new, run = new + run * (run >= PASSAGE), 0
    new += run * (run >= PASSAGE)
    return NEW_STORY if new >= _NEW_STORY_SHARE * total else A_LITTLE_NEW if new else NOTHING_NEW


@kernel
def count_differences(features: Uint32s, index: int, comparison: Comparison) -> Differences:
    """Against the other with this index. Boilerplate is left out."""
    words = changed_words = figures = changed_figures = short_gaps = gap = gap_words = gap_figures = run = in_figure = 0
    for position in range(len(features)):
        # 1,250,000 is three tokens but one figure.
        number, figure = comparison.number_at[position], is_figure(features[position]) * (not in_figure)
        in_figure = is_figure(features[position])
        if comparison.kinds[number] == BOILERPLATE:
            continue
        if comparison.holders[number] >> index & 1:
            if gap < PASSAGE:
                changed_words, changed_figures = changed_words + gap_words, changed_figures + gap_figures
            short_gaps += 0 < gap <= _SHORT_GAP <= run
            words, figures, run = words + 1 - figure, figures + figure, quarters(features[position]) + run * (not gap)
            gap = gap_words = gap_figures = 0
        else:
            gap += quarters(features[position])
            gap_words, gap_figures = gap_words + 1 - figure, gap_figures + figure
    return Differences(words + changed_words, changed_words, figures + changed_figures, changed_figures, short_gaps)
