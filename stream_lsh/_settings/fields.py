"""The settings of an index, as saved with it."""

import re
from typing import Any, Literal

from msgspec import Struct, structs

from stream_lsh._errors import SettingsError

_MILLISECONDS = {"w": 604_800_000, "d": 86_400_000, "h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1}
_AMOUNT = re.compile(r"([0-9]{1,15}(?:\.[0-9]+)?) *(ms|[wdhms]) *")


class Settings(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Everything that decides what an index stores and which documents match."""

    content: Literal["text", "vector", "set"] = "text"
    metric: Literal["jaccard", "cosine", "euclidean", "hamming", "coverage"] = "jaccard"
    threshold: float | None = 0.8
    radius: float | None = None
    shingle: str | None = "word:3"
    fold: Literal["basic", "full"] = "basic"
    stopwords: tuple[str, ...] | None = None
    bag: bool = False
    dimensions: int | None = None
    hyperplanes: Literal["gaussian", "sign"] | None = None
    bands: int | None = None
    rows: int | None = None
    amplify: str | None = None
    seed: int = 1
    verify: Literal["exact", "signature"] = "exact"
    linkage: Literal["chain", "leader"] = "chain"
    require_same_numbers: bool = False
    retention_ms: int | None = None
    scoped: bool = False
    bucket_cap: int = 64
    store_text: Literal["none", "excerpt", "full"] = "excerpt"
    # Remembered so that later commands need not repeat them; another source may name them differently.
    content_field: str | None = None
    scope_field: str | None = None
    outlet_field: str | None = None
    url_field: str | None = None


def threshold_or_radius(settings: Settings) -> float:
    """Whichever the metric has."""
    value = settings.radius or settings.threshold
    assert value is not None
    return value


def parse_duration(text: str) -> int:
    """The milliseconds in a duration such as `7d`, `1.5h` or `1h30m`."""
    # A capital M could mean months.
    spelled = text.strip() if "M" in text else text.strip().lower()
    if not spelled or _AMOUNT.sub("", spelled):
        raise SettingsError(f"{text!r} is not a duration; give a number and a unit (ms, s, m, h, d or w), such as 7d")
    return round(sum(float(amount) * _MILLISECONDS[unit] for amount, unit in _AMOUNT.findall(spelled)))


def format_duration(milliseconds: int) -> str:
    unit = next(unit for unit in ("d", "h", "m", "s", "ms") if milliseconds % _MILLISECONDS[unit] == 0)
    return f"{milliseconds // _MILLISECONDS[unit]}{unit}"


def describe(settings: Settings) -> dict[str, Any]:
    """The settings that apply to this index, under the names of their options."""
    values = structs.asdict(settings)
    retention_ms = values.pop("retention_ms")
    values["retention"] = format_duration(retention_ms) if retention_ms else "none"
    if settings.content != "text":
        del values["require_same_numbers"], values["fold"]
    if settings.content == "vector":
        del values["bag"]
    return {name: value for name, value in values.items() if value is not None}
