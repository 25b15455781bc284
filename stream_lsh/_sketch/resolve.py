"""Checks what the user asked for and completes it, or holds it against the settings of an existing index."""

import difflib
import logging
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from datetime import timedelta
from functools import cache
from typing import Any, Literal, get_args, get_origin, get_type_hints

from msgspec.structs import replace

from stream_lsh._errors import SettingsError
from stream_lsh._settings import Settings, format_duration, parse_duration
from stream_lsh._sketch import banding
from stream_lsh._sketch.amplification import Amplification

log = logging.getLogger(__name__)

PRESETS: dict[str, dict[str, Any]] = {
    "copies": {"metric": "jaccard", "shingle": "word:3", "threshold": 0.8},
    "reprints": {"metric": "jaccard", "shingle": "char:7", "threshold": 0.2},
    "short": {"metric": "jaccard", "shingle": "char:3", "threshold": 0.7},
    "news": {"metric": "coverage", "shingle": "phrase:8", "threshold": 0.5, "fold": "full"},
}
_COVERAGE_DEFAULTS = {"shingle": "phrase:8", "threshold": 0.5, "bucket_cap": 16, "store_text": "full"}

_MAX_DIMENSIONS = 1 << 20
_MAX_COMPONENTS = 1 << 27
_MAX_SHINGLE = 64
_MAX_RETENTION_MS = 1000 * 366 * 86_400_000
_OVERRIDABLE = {"store_text", "content_field", "scope_field", "outlet_field", "url_field"}


def resolve_settings(
    requested: Mapping[str, Any], saved: Settings | None, goal: banding.Goal = banding.USUAL_GOAL
) -> Settings:
    """The settings to work with. `requested` holds only what the user gave, under the Python API's keywords.

    Raises SettingsError for a value that is absurd, would have no effect, or conflicts with `saved`.
    """
    given = {name: _checked(name, value) for name, value in requested.items() if value is not None}
    if "retention" in given:
        given["retention_ms"] = given.pop("retention")
    if preset := given.pop("preset", None):
        metric = PRESETS[preset]["metric"]
        if given.get("content", "text") != "text" or given.get("metric", metric) != metric:
            raise SettingsError(f"--preset {preset} applies to text under the {metric} metric; leave it out")
        given = PRESETS[preset] | given
    settings = _new(given, goal) if saved is None else _reopened(given, saved)
    if settings.dimensions and (problem := too_many_dimensions(settings.dimensions, settings)):
        raise SettingsError(problem)
    return settings


def too_many_dimensions(dimensions: int, settings: Settings) -> str | None:
    """Cosine and Euclidean keep a direction in memory for each hash, and that must stay within a gibibyte."""
    directions = 1 if settings.metric == "hamming" else max(1024, banding.construction_of(settings).hashes)
    most = min(_MAX_DIMENSIONS, _MAX_COMPONENTS // directions)
    if dimensions <= most:
        return None
    return f"{dimensions} dimensions are over this index's limit of {most}; shorten the vectors or use fewer --rows"


def _new(given: dict[str, Any], goal: banding.Goal) -> Settings:
    implied = "euclidean" if "radius" in given else "cosine" if "hyperplanes" in given else None
    metric = given.get("metric", implied)
    content = given.get("content", "vector" if metric in ("euclidean", "hamming") or "dimensions" in given else "text")
    metric = metric or ("cosine" if content == "vector" else "jaccard")
    defaults: dict[str, Any] = {"content": content, "metric": metric}
    if content != "text":
        defaults["shingle"] = None
    elif "stopwords" in given:
        defaults["shingle"] = "stopword:3"
    if metric == "euclidean":
        defaults["threshold"] = None
    if metric == "cosine":
        defaults["hyperplanes"] = "gaussian"
    if metric == "coverage" and content == "text":
        defaults = _COVERAGE_DEFAULTS | defaults
    settings = Settings(**defaults | given)
    _refuse_misfits(settings)
    if metric == "coverage":
        return settings

    if not settings.amplify:
        bands, rows = banding.choose_banding(settings, goal)
        settings = replace(settings, bands=bands, rows=rows)
    construction = banding.construction_of(settings)
    if construction.hashes > banding.MAX_HASHES:
        raise SettingsError(f"{construction} takes over {banding.MAX_HASHES} hashes a document; use smaller steps")
    if banding.key_count(banding.indexed_part(construction)) > banding.MAX_KEYS:
        raise SettingsError(f"{construction} takes over {banding.MAX_KEYS} keys a document; use smaller OR steps")
    limit = banding.limit_of(settings)
    if (recall := construction.probability(banding.agreement(settings, limit))) < min(goal.recall, 0.9):
        _warn_once(f"{construction} finds only {recall:.1%} of the pairs at {limit}; see `stream-lsh tune`")
    return settings


@cache
def _warn_once(message: str) -> None:
    log.warning("%s", message)


def _refuse_misfits(settings: Settings) -> None:
    metric, text, vector = settings.metric, settings.content == "text", settings.content == "vector"
    coverage = metric == "coverage"
    misfits = {
        "the coverage metric compares texts; use --text-field, or another --metric": coverage and not text,
        "the coverage metric has no bands; leave out --bands, --rows and --amplify": coverage
        and (settings.bands or settings.rows or settings.amplify),
        "the coverage metric has no signatures; leave out --verify": coverage and settings.verify != "exact",
        "the coverage metric counts each shingle once; leave out --bag": coverage and settings.bag,
        "the coverage metric learns what to ignore; leave out --stopwords and --shingle stopword:K": coverage
        and (settings.stopwords or str(settings.shingle).startswith("stopword")),
        "the jaccard metric compares texts or sets; use --set-field, or another --metric": vector
        and metric == "jaccard",
        f"the {metric} metric compares vectors; name them with --vector-field": not vector
        and metric in ("euclidean", "hamming"),
        "the euclidean metric needs --radius, the largest distance that matches": metric == "euclidean"
        and not settings.radius,
        "the euclidean metric takes --radius alone; leave out --threshold": metric == "euclidean"
        and settings.threshold,
        f"the {metric} metric takes --threshold; leave out --radius": metric != "euclidean" and settings.radius,
        "--hyperplanes applies to the cosine metric; leave it out": metric != "cosine" and settings.hyperplanes,
        "--dimensions applies to vectors; leave it out": not vector and settings.dimensions,
        "--shingle applies to text; leave it out": not text and settings.shingle,
        "--fold applies to text; leave it out": not text and settings.fold != "basic",
        "--require-same-numbers applies to text; leave it out": not text and settings.require_same_numbers,
        "--stopwords applies to --shingle stopword:K; leave it out": settings.stopwords
        and not str(settings.shingle).startswith("stopword"),
        "--bag applies to texts and sets; leave it out": vector and settings.bag,
        "cosine on text always counts repeats; leave out --bag": text and metric == "cosine" and settings.bag,
        "--amplify takes the place of --bands and --rows; give one or the other": settings.amplify
        and (settings.bands or settings.rows),
    }
    for message, applies in misfits.items():
        if applies:
            raise SettingsError(message)


def _reopened(given: dict[str, Any], saved: Settings) -> Settings:
    free = _OVERRIDABLE | ({"dimensions"} if saved.content == "vector" and saved.dimensions is None else set())
    if "amplify" in given and saved.metric != "coverage" and given["amplify"] == str(banding.construction_of(saved)):
        free.add("amplify")
        given["amplify"] = saved.amplify
    conflicts = [
        f"{_flag(name)} is {_shown(name, getattr(saved, name))} in the index but {_shown(name, value)} was asked for"
        for name, value in given.items()
        if name not in free and value != getattr(saved, name)
    ]
    if conflicts:
        only_retention = len(conflicts) == 1 and conflicts[0].startswith("--retention")
        fix = "change it with `stream-lsh index set`" if only_retention else "start another with --index"
        raise SettingsError(f"{'; '.join(conflicts)}; keep to the index's settings, or {fix}")
    return replace(saved, **given)


def _flag(name: str) -> str:
    special = {"content": "the kind of content", "scoped": "--scope-field", "retention_ms": "--retention"}
    return special.get(name, f"--{name.replace('_', '-')}")


def _shown(name: str, value: Any) -> str:
    if value is None:
        return "none" if name == "retention_ms" else "unset"
    if isinstance(value, bool):
        return "on" if value else "off"
    if name == "stopwords":
        return f"a list of {len(value)} ({', '.join(value[:5])}{', ...' * (len(value) > 5)})"
    return format_duration(value) if name == "retention_ms" else str(value)


class _ExpectedError(Exception):
    """Says what a value should have been."""


def _checked(name: str, value: Any) -> Any:
    """The value in its one saved spelling."""
    if name not in _CHECKS:
        close = difflib.get_close_matches(name, _CHECKS, n=1)
        advice = f"did you mean {close[0]!r}?" if close else f"the settings are {', '.join(_CHECKS)}"
        raise SettingsError(f"unknown setting {name!r}; {advice}")
    try:
        return _CHECKS[name](value)
    except _ExpectedError as expected:
        raise SettingsError(f"{_flag(name)} must be {expected}, not {value!r:.80}") from None


def _one_of(choices: Iterable[str]) -> Callable[[Any], str]:
    def check(value: Any) -> str:
        if not isinstance(value, str) or value.lower() not in choices:
            raise _ExpectedError(f"one of {', '.join(choices)}")
        return value.lower()

    return check


def _whole(lowest: int, highest: int) -> Callable[[Any], int]:
    def check(value: Any) -> int:
        if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not lowest <= int(value) <= highest:
            raise _ExpectedError(f"a whole number from {lowest} to {highest}")
        return int(value)

    return check


def _positive(highest: float, expected: str) -> Callable[[Any], float]:
    def check(value: Any) -> float:
        number = math.nan if isinstance(value, bool) or not isinstance(value, numbers.Real) else value
        if not 1e-100 <= number <= highest:  # type: ignore[operator]
            raise _ExpectedError(expected)
        return float(number)

    return check


def _instance(kind: type, expected: str) -> Callable[[Any], Any]:
    def check(value: Any) -> Any:
        if not isinstance(value, kind):
            raise _ExpectedError(expected)
        return value

    return check


def _shingle(value: Any) -> str:
    found = re.fullmatch(r"\s*(word|char|phrase|stopword)\s*:\s*([0-9]{1,9})\s*", str(value).lower())
    if not found or not 1 <= int(found[2]) <= _MAX_SHINGLE:
        raise _ExpectedError(f"word:K, char:K, phrase:K or stopword:K with K from 1 to {_MAX_SHINGLE}")
    return f"{found[1]}:{int(found[2])}"


def _stopwords(value: Any) -> tuple[str, ...]:
    words = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else []
    if not all(isinstance(word, str) for word in words) or not any(map(str.isalnum, "".join(words))):
        raise _ExpectedError("a list of one or more words")
    return tuple(sorted(set(unicodedata.normalize("NFKC", " ".join(words)).casefold().split())))


def _retention(value: Any) -> int | None:
    if isinstance(value, str) and value.strip().lower() == "none":
        return None
    milliseconds = value // timedelta(milliseconds=1) if isinstance(value, timedelta) else parse_duration(str(value))
    if not 0 < milliseconds <= _MAX_RETENTION_MS:
        raise _ExpectedError("none, or from 1ms to a thousand years")
    return milliseconds


_TYPES = get_type_hints(Settings)
_CHECKS: dict[str, Callable[[Any], Any]] = {
    **{name: _one_of(get_args(kind)) for name, kind in _TYPES.items() if get_origin(kind) is Literal},
    **{name: _instance(bool, "True or False") for name in ("bag", "require_same_numbers", "scoped")},
    **{name: _instance(str, "a field name") for name in ("content_field", "scope_field", "outlet_field", "url_field")},
    "preset": _one_of(PRESETS),
    "hyperplanes": _one_of(("gaussian", "sign")),
    "threshold": _positive(1, "above 0 and at most 1"),
    "radius": _positive(1e100, "a finite distance above 0"),
    "shingle": _shingle,
    "stopwords": _stopwords,
    "dimensions": _whole(1, _MAX_DIMENSIONS),
    "bands": _whole(1, banding.MAX_KEYS),
    "rows": _whole(1, banding.MAX_ROWS),
    "amplify": lambda value: str(Amplification(str(value))),
    "seed": _whole(0, 2**32 - 1),
    "retention": _retention,
    "bucket_cap": _whole(2, 1_000_000),
}
