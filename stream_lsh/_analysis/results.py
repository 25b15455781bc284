"""What `evaluate` reports, and its form as lines of text. The structs are its JSON."""

from collections.abc import Iterator

from msgspec import Struct

from stream_lsh._analysis.tuning import limit_name
from stream_lsh._settings import Settings


class Row(Struct):
    """One threshold or radius. A ratio is None where there was nothing to divide by."""

    limit: float
    bands: int | None
    rows: int | None
    expected: int
    found: int
    precision: float | None
    recall: float | None
    f1: float
    adjusted_rand_index: float | None
    candidates_per_document: float


class Example(Struct):
    """A document and its best match. `score` is a similarity or a distance."""

    score: float
    matches: bool
    labelled_duplicate: bool | None
    ids: tuple[str, str]
    excerpts: tuple[str, str]


class Evaluation(Struct):
    """Against brute force the rows count documents; against labels, pairs in one cluster."""

    documents: int
    truth: str
    sweep: list[Row]
    chosen: Row
    examples: list[Example]
    advice: list[str]
    use: str = ""


def evaluation_lines(evaluation: Evaluation, settings: Settings) -> Iterator[str]:
    labelled, limit = evaluation.truth == "labels", limit_name(settings)
    counted = "pairs in one cluster" if labelled else "documents with an earlier match"
    yield f"{evaluation.documents:,} documents against {evaluation.truth}, counting {counted}"
    yield ""
    names = [limit, "bands x rows", "expected", "found", "precision", "recall", "F1", *["adj. Rand"] * labelled]
    yield " " + "".join(f"{name:>13}" for name in [*names, "candidates"])
    for row in evaluation.sweep:
        ratios = [row.precision, row.recall, row.f1 if row.expected else None, *[row.adjusted_rand_index] * labelled]
        cells = [
            f"{row.limit:g}",
            f"{row.bands} x {row.rows}" if row.bands else "-",
            f"{row.expected:,}",
            f"{row.found:,}",
        ]
        cells += [*("-" if ratio is None else f"{ratio:.4f}" for ratio in ratios), f"{row.candidates_per_document:.1f}"]
        yield ("*" if row is evaluation.chosen else " ") + "".join(f"{cell:>13}" for cell in cells)
    if evaluation.examples:
        yield from ("", f"Pairs near {limit} {evaluation.chosen.limit:g}")
    for example in evaluation.examples:
        label = {True: ", labelled duplicate", False: ", labelled distinct", None: ""}[example.labelled_duplicate]
        yield f"  {example.score:.4g}  {'match' if example.matches else 'no match'}{label}"
        for id, excerpt in zip(example.ids, example.excerpts, strict=True):
            yield f"    {id}  {excerpt}".rstrip()
    yield from ("", *evaluation.advice, f"Use: {evaluation.use}")
