"""Explains an evaluation: the pairs on both sides of the line, and what to try next."""

from collections.abc import Iterator, Sequence

from stream_lsh._analysis.labels import Labels
from stream_lsh._analysis.results import Example, Row
from stream_lsh._analysis.trials import Trial
from stream_lsh._analysis.tuning import limit_name
from stream_lsh._documents import Document
from stream_lsh._settings.banding import USUAL_GOAL

_EXAMPLES_A_SIDE = 3
_EXCERPT = 110


def borderline_pairs(
    documents: Sequence[Document], loosest: Trial, chosen: Trial, labels: Labels | None
) -> list[Example]:
    """The weakest matches that the chosen limit makes, then the strongest that it does not."""
    sign = -1 if chosen.settings.radius else 1

    def ranked(trial: Trial, positions: set[int]) -> list[tuple[float, int]]:
        verdicts = trial.verdicts
        return sorted(
            ((verdicts[at].similarity or -(verdicts[at].distance or 0), at) for at in positions), reverse=True
        )

    inside = ranked(chosen, set(chosen.matches))[-_EXAMPLES_A_SIDE:]
    outside = ranked(loosest, set(loosest.matches) - set(chosen.matches))[:_EXAMPLES_A_SIDE]
    examples = []
    for trial, side in ((chosen, inside), (loosest, outside)):
        for score, later in side:
            first, second = documents[trial.matches[later]], documents[later]
            label = labels.same(trial.matches[later], later) if labels else None
            excerpts = (_excerpt(first), _excerpt(second))
            examples.append(Example(sign * score, trial is chosen, label, (first.id, second.id), excerpts))
    return examples


def _excerpt(document: Document) -> str:
    text = document.content if isinstance(document.content, str) else document.title or ""
    return " ".join(text[: 10 * _EXCERPT].split())[:_EXCERPT]


def advise(rows: list[Row], choice: int, trial: Trial, labelled: bool) -> Iterator[str]:
    row, settings, limit = rows[choice], trial.settings, limit_name(trial.settings)
    if rejected := [verdict for verdict in trial.verdicts if verdict.status == "rejected"]:
        yield f"{len(rejected):,} documents were rejected; the first, {rejected[0].id}: {rejected[0].error}."
    if not row.expected:
        yield "The sample holds no duplicate to find, so it says nothing of recall; try a larger --sample."
    elif labelled:
        yield f"Of those tried, {limit} {row.limit:g} agrees best with the labels." if row.f1 else "No pair was found."
        if choice in (0, len(rows) - 1):
            yield "That is an end of the sweep; try --sweep with values beyond it."
        if row.f1 < 0.9 and settings.shingle == "word:3":
            yield "Compare --preset news for trimmed, edited or damaged texts, or --preset short for headlines."
    else:
        yield f"Brute force checks the search, not the {limit}: judge that by the pairs above, or give labels."
        if settings.verify == "signature" and row.f1 < 1:
            yield "Estimated scores cause errors near the line; --verify exact removes them."
        elif (row.recall or 0) < USUAL_GOAL.recall and settings.metric == "coverage":
            yield "The search misses pairs that share few long runs of words; a higher --bucket-cap may find more."
        elif (row.recall or 0) < USUAL_GOAL.recall:
            fix = "raise --bucket-cap" if trial.capped else "use more --bands, as `stream-lsh tune --recall` shows"
            yield f"To miss fewer, {fix}."
