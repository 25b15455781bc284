"""The settings of an index: what they are, which values they take, and how those not given are chosen.

Terms:
- requested: what the user gave. saved: what an existing index holds. resolved: complete, and fit to work with.
- construction: the AND and OR steps that turn hash values into bucket keys; usually bands of rows.

Start at fields.py, and then `resolve_settings` in resolve.py. Nothing here loads NumPy or Numba.
"""

from stream_lsh._settings.fields import Settings, describe, format_duration, parse_duration, threshold_or_radius
from stream_lsh._settings.resolve import resolve_settings
from stream_lsh._settings.values import PRESETS

__all__ = [
    "PRESETS",
    "Settings",
    "describe",
    "format_duration",
    "parse_duration",
    "resolve_settings",
    "threshold_or_radius",
]
