"""Decides, from counts of shingles, how a document stands to an earlier one. docs/news.md gives the reasons."""

from typing import NamedTuple

from stream_lsh._arrays import Integers
from stream_lsh._compile import kernel
from stream_lsh._engine.coverage.comparison import BOILERPLATE, INFORMATIVE, STOCK, Differences
from stream_lsh._engine.coverage.pool import Facts
from stream_lsh._store.schema import COPY, EXCERPT, RELATED

UNRELATED = -1

# Fewer shared words than this are evidence only if they are nearly all of the text.
_LEAST_WORDS = 15
_NEARLY_ALL = 0.8
# Related: this share of the threshold is covered, or the document holds this share of the earlier one.
_RELATED_SHARE = 0.7
_GROWN_FROM = 0.75
# One of an outlet's first documents has its boilerplate counted as informative, so less of it has to be held,
# provided that this is a long passage.
_GROWN_FROM_EARLY = 0.25
_LONG_PASSAGE_WORDS = 40
_SENTENCE_WORDS = 30
# A duplicate is an excerpt if it is shorter than this, relative to its match.
_EXCERPT_LENGTH = 0.6
# A template is filled in again if this many figures changed, and so many would by chance less often than this.
_LEAST_CHANGED_FIGURES = 2
_CHANCE = 0.05
# Among a cluster's duplicates, those that fill a template less those that do not.
_LEAST_BALANCE = -1
# Footers and stock phrases are repeated to the letter. This many short gaps mean a damaged or edited copy.
_SHORT_GAPS_IN_DAMAGED_COPY = 5
_ROUNDING = 1e-12


class ShingleCounts(NamedTuple):
    """Of the arriving document, in distinct shingles."""

    informative: int
    stock: int
    per_word: float


@kernel
def coverage(sizes: ShingleCounts, distinct: int, held: Integers) -> float:
    """Where nothing is informative, stock stands in, and failing that the boilerplate."""
    if sizes.informative:
        return float(held[INFORMATIVE] / sizes.informative)
    return float(held[STOCK] / sizes.stock if sizes.stock else held[BOILERPLATE] / distinct)


@kernel
def informative_in_other(facts: Facts, other: int, held: Integers) -> int:
    """As noted when it arrived, less what has since turned out to be boilerplate or stock."""
    most = facts[other]["distinct"] - held[STOCK] - held[BOILERPLATE]
    return int(max(min(facts[other]["informative"], most), held[INFORMATIVE], 1))


@kernel
def relation_to(facts: Facts, slot: int, other: int, sizes: ShingleCounts, held: Integers, threshold: float) -> int:
    """`held` counts, for each kind, the document's shingles that the other holds."""
    own, earlier, shared = facts[slot], facts[other], held[INFORMATIVE]
    score, other_size = coverage(sizes, own["distinct"], held), informative_in_other(facts, other, held)
    enough = shared >= _LEAST_WORDS * sizes.per_word
    if score >= threshold - _ROUNDING:
        body, held_in_all = sizes.informative + sizes.stock, shared + held[STOCK] + held[BOILERPLATE]
        if enough:
            return EXCERPT if sizes.informative < _EXCERPT_LENGTH * other_size else COPY
        if body and shared + held[STOCK] >= _NEARLY_ALL * body - _ROUNDING:
            return EXCERPT if body < _EXCERPT_LENGTH * other_size else COPY
        # Boilerplate alone is in every document of its outlet, so it copies only one that is no more than that.
        if not body and held_in_all >= _NEARLY_ALL * (own["distinct"] + earlier["distinct"] - held_in_all):
            return COPY
    # What an outlet's first two documents share is most likely its footer.
    same_outlet = earlier["outlet"] == own["outlet"]
    reworded = score >= _RELATED_SHARE * threshold - _ROUNDING and not (own["precedes_boilerplate"] and same_outlet)
    if enough and (reworded or shared >= _GROWN_FROM * other_size):
        return RELATED
    if earlier["precedes_boilerplate"] and not same_outlet and shared >= _LONG_PASSAGE_WORDS * sizes.per_word:
        return RELATED if shared >= _GROWN_FROM_EARLY * other_size else UNRELATED
    return UNRELATED


@kernel
def is_revision(facts: Facts, slot: int, replaced: int, sizes: ShingleCounts, held: Integers, threshold: float) -> bool:
    """Whether an update is the same story as the version that it replaces. The same id stands in for a long overlap."""
    least = _RELATED_SHARE * threshold - _ROUNDING
    of_replaced = held[INFORMATIVE] / informative_in_other(facts, replaced, held)
    return bool(max(coverage(sizes, facts[slot]["distinct"], held), of_replaced) >= least)


@kernel
def fills_template(differences: Differences) -> bool:
    """Whether most figures changed, at twice the rate of the words or more, and too many of them for chance."""
    words, changed_words, figures, changed_figures, _ = differences
    rate = changed_words / max(words, 1)
    if changed_figures < max(_LEAST_CHANGED_FIGURES, figures / 2, 2 * rate * figures):
        return False
    return bool(rate**changed_figures <= _CHANCE)


@kernel
def is_independent(
    facts: Facts, slot: int, witnesses: Integers, has_joined: bool, differences: Differences, per_word: float
) -> bool:
    """Whether a document is evidence that its wording is stock. `differences` are against its closest witness.

    A story's copies must never be, or the story would stop matching itself.
    """
    if not has_joined:
        # A long, damaged stretch is a copy, even if it is too small a part of the document to join by.
        return bool(facts[slot]["fills_template"] or differences.short_gaps < _SHORT_GAPS_IN_DAMAGED_COPY)
    # A related document that shares no more than a sentence is a story of its own.
    if facts[slot]["is_kept"] and differences.words - differences.changed_words < _SENTENCE_WORDS * per_word:
        return True
    # Among thousands of copies a few will have their figures garbled. In a series of notices most have new ones.
    balance = 0
    for witness in witnesses:
        fact = facts[witness]
        if fact["cluster"] == facts[slot]["cluster"] and not fact["is_kept"]:
            balance += 1 if fact["fills_template"] else -1
    return bool(facts[slot]["fills_template"] and balance >= _LEAST_BALANCE)
