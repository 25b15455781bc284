"""Measures precision and recall over a sweep of thresholds, and picks the settings to use."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from stream_lsh._analysis.advice import advise, borderline_pairs
from stream_lsh._analysis.labels import Counts, Labels, adjusted_rand_index
from stream_lsh._analysis.results import Evaluation, Row
from stream_lsh._analysis.trials import Trial, brute_force, run_trial
from stream_lsh._analysis.tuning import limit_name
from stream_lsh._documents import Document
from stream_lsh._errors import SettingsError
from stream_lsh._settings import Settings, resolve_settings, threshold_or_radius

_SWEEPS = {
    "jaccard": (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
    "coverage": (0.3, 0.4, 0.5, 0.6, 0.7, 0.8),
    "cosine": (0.6, 0.7, 0.8, 0.85, 0.9, 0.95, 0.99),
    "hamming": (0.75, 0.8, 0.85, 0.9, 0.95),
    "euclidean": (0.5, 0.75, 1.25, 1.5, 2),  # times the radius
}


def limits_to_try(requested: Mapping[str, Any], sweep: Sequence[float]) -> list[float]:
    """The given sweep, else a usual one, and the requested limit; loosest first."""
    settings = resolve_settings(requested, None)
    limits, name = {threshold_or_radius(settings), *sweep}, limit_name(settings)
    for limit in sweep:
        resolve_settings({**requested, name: limit}, None)
    for step in () if sweep else _SWEEPS[settings.metric]:
        limit = float(f"{step * (settings.radius or 1):.6g}")
        # Fixed rows can put a low threshold out of reach.
        with suppress(SettingsError):
            resolve_settings({**requested, name: limit}, None)
            limits.add(limit)
    return sorted(limits, reverse=name == "radius")


def evaluate(
    documents: Sequence[Document],
    labels: Labels | None,
    requested: Mapping[str, Any],
    limits: Sequence[float],
    report: Callable[[float], None],
) -> tuple[Evaluation, Settings]:
    """With labels the best limit is chosen; without, only the user can say what it should be, and theirs stays."""
    settings, trials = resolve_settings(requested, None), list[Trial]()
    share = 1 if labels else 0.5
    for limit in limits:
        trials.append(run_trial(documents, {**requested, limit_name(settings): limit}))
        report(share * len(trials) / len(limits))
    if labels:
        counts = [labels.count(trial.clusters) for trial in trials]
    else:
        counts = brute_force(documents, trials, lambda done: report(share + (1 - share) * done))
    rows = [_row(trial, count, labels) for trial, count in zip(trials, counts, strict=True)]

    choice, best = limits.index(threshold_or_radius(settings)), max(row.f1 for row in rows)
    if labels and best > 0:
        # The middle of a plateau leaves a margin on both sides.
        ties = [number for number, row in enumerate(rows) if row.f1 == best]
        choice = ties[len(ties) // 2]
    examples = borderline_pairs(documents, trials[0], trials[choice], labels)
    advice = list(advise(rows, choice, trials[choice], labelled=labels is not None))
    truth = "labels" if labels else "brute force"
    return Evaluation(len(documents), truth, rows, rows[choice], examples, advice), trials[choice].settings


def _row(trial: Trial, counts: Counts, labels: Labels | None) -> Row:
    expected, found, right = counts
    return Row(
        threshold_or_radius(trial.settings),
        trial.settings.bands,
        trial.settings.rows,
        expected,
        found,
        right / found if found else None,
        right / expected if expected else None,
        2 * right / max(1, expected + found),
        adjusted_rand_index(labels.clusters, trial.clusters) if labels else None,
        trial.candidates / len(trial.verdicts),
    )
