"""Prints stream_lsh/_sketch/folds.txt. Needs the `regex` package, and Python 3.11 for its Unicode 14.

The table is part of the stored format of indexes with `--fold full`. It applies to text that is already in NFKC and
case-folded, and no replacement takes more bytes than the character that it replaces.
"""

import itertools
import sys
import unicodedata

import regex

from stream_lsh._sketch.tokens import CLASSES, FORMAT, UNSTABLE

# Accents, vowel points, cantillation, tatweel, variation selectors, skin tones and the keycap.
DROPPED = regex.compile(
    r"(?V1)[[\u0300-\u036f\u1ab0-\u1aff\u1dc0-\u1dff\u20d0-\u20ff\ufe20-\ufe2f\u0483-\u0489\u0640]"
    r"\p{Variation_Selector}\p{Emoji_Modifier}[\p{M}&&[\u0591-\u074a\u0898-\u08ff\ufb1e]]]"
)
EMOJI = regex.compile(r"(?V1)[[\p{Extended_Pictographic}\p{Regional_Indicator}]--[©®]]")
# Letters that are spelled another way on another keyboard, and that Unicode does not decompose.
VARIANTS = {"æ": "ae", "œ": "oe", "þ": "th", "ð": "d", "ı": "i", "ȷ": "j", "ĸ": "k", "ё": "е", "ѐ": "е", "ѝ": "и"}
VARIANTS |= {"ی": "ي", "ى": "ي", "ک": "ك", "ٱ": "ا", "ہ": "ه", "ە": "ه", "ۃ": "ة", "ʼ": "'", "ʻ": "'", "٫": "."}


def folded(character):
    if DROPPED.match(character):
        return ""
    if (digit := unicodedata.decimal(character, None)) is not None:
        return str(digit)
    name = unicodedata.name(character, "")
    if name.startswith(("LATIN", "GREEK", "ARABIC LETTER")):
        character = unicodedata.normalize("NFD", character)[0]
    if stroked := regex.fullmatch(r"LATIN SMALL LETTER ([A-Z]) (WITH .*|BAR)", unicodedata.name(character, "")):
        return stroked[1].lower()
    return VARIANTS.get(character, character)


def entries():
    """For each code point, what the table says of it, or None."""
    for code in range(128, sys.maxunicode + 1):
        character = chr(code)
        stable = unicodedata.normalize("NFKC", character).casefold() == character
        if stable and not CLASSES[code] & FORMAT and (replacement := folded(character)) != character:
            assert len(replacement.encode()) <= len(character.encode())
            yield code, "+".join(f"{ord(each):x}" for each in replacement) or "drop"
        elif stable and EMOJI.match(character):
            yield code, "emoji"
        elif CLASSES[code] & UNSTABLE and unicodedata.category(character) == "Cn":
            yield code, "newer"


if __name__ == "__main__":
    assert unicodedata.unidata_version == "14.0.0"
    runs = []
    for (_, meaning), run in itertools.groupby(enumerate(entries()), lambda item: (item[1][0] - item[0], item[1][1])):
        codes = [code for _, (code, _) in run]
        runs.append(f"{codes[0]:x}:{len(codes)}:{meaning}")
    print("# first:length:meaning for runs of code points, in hex; tests/sketch/make_folds.py")
    for start in range(0, len(runs), 10):
        print(*runs[start : start + 10])
