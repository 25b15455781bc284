"""Checks each requested value on its own, and brings it into the one spelling that is saved."""

import difflib
import math
import numbers
import re
import unicodedata
from collections.abc import Callable, Iterable
from datetime import timedelta
from typing import Any, Literal, get_args, get_origin, get_type_hints

from stream_lsh._errors import SettingsError
from stream_lsh._settings import banding
from stream_lsh._settings.amplification import Amplification
from stream_lsh._settings.fields import Settings, parse_duration

PRESETS: dict[str, dict[str, Any]] = {
    "copies": {"metric": "jaccard", "shingle": "word:3", "threshold": 0.8},
    "reprints": {"metric": "jaccard", "shingle": "char:7", "threshold": 0.2},
    "short": {"metric": "jaccard", "shingle": "char:3", "threshold": 0.7},
    "news": {"metric": "coverage", "shingle": "phrase:8", "threshold": 0.5, "fold": "full"},
}

MAX_DIMENSIONS = 1 << 20
_MAX_SHINGLE = 64
_MAX_RETENTION_MS = 1000 * 366 * 86_400_000


def flag_of(name: str) -> str:
    special = {"content": "the kind of content", "scoped": "--scope-field", "retention_ms": "--retention"}
    return special.get(name, f"--{name.replace('_', '-')}")


class _ExpectedError(Exception):
    """Says what a value should have been."""


def checked(name: str, value: Any) -> Any:
    """The value in its one saved spelling."""
    if name not in _CHECKS:
        close = difflib.get_close_matches(name, _CHECKS, n=1)
        advice = f"did you mean {close[0]!r}?" if close else f"the settings are {', '.join(_CHECKS)}"
        raise SettingsError(f"unknown setting {name!r}; {advice}")
    try:
        return _CHECKS[name](value)
    except _ExpectedError as expected:
        raise SettingsError(f"{flag_of(name)} must be {expected}, not {value!r:.80}") from None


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
    "dimensions": _whole(1, MAX_DIMENSIONS),
    "bands": _whole(1, banding.MAX_KEYS),
    "rows": _whole(1, banding.MAX_ROWS),
    "amplify": lambda value: str(Amplification(str(value))),
    "seed": _whole(0, 2**32 - 1),
    "retention": _retention,
    "bucket_cap": _whole(2, 1_000_000),
}
