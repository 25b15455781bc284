"""Prints stream_lsh/_sketch/characters.txt. Needs the `regex` package.

The table is part of the stored format: a table from a later Unicode changes the shingles of texts that use
newly assigned characters.
"""

import itertools
import sys
import unicodedata

import regex

WORD, UNSPACED, DIGIT, FORMAT, UNSTABLE, COMBINING, MARK = 1, 2, 4, 8, 16, 32, 64
SCRIPTS = r"\p{Han}\p{Hiragana}\p{Katakana}\p{Thai}\p{Lao}\p{Khmer}\p{Myanmar}"
PATTERNS = {
    WORD: r"[\p{L}\p{N}\p{M}]",
    UNSPACED: rf"(?V1)[[{SCRIPTS}]&&[\p{{L}}\p{{N}}\p{{M}}]]",
    DIGIT: r"\p{Nd}",
    FORMAT: r"\p{Cf}",
    UNSTABLE: r"(?V1)[[\P{NFKC_QC=Y}\P{ccc=0}\p{Changes_When_Casefolded}]--\p{ASCII}]",
    COMBINING: r"\P{ccc=0}",
    MARK: r"\p{M}",
}


def classes():
    everything = "".join(map(chr, range(sys.maxunicode + 1)))
    table = bytearray(len(everything))
    for flag, pattern in PATTERNS.items():
        for found in regex.finditer(pattern, everything):
            table[found.start()] |= flag
    for code, character in enumerate(everything[128:], 128):
        if unicodedata.normalize("NFKC", character).casefold() != character:
            table[code] |= UNSTABLE
        if unicodedata.combining(unicodedata.normalize("NFKD", character)[0]):
            table[code] |= COMBINING
    return table


if __name__ == "__main__":
    runs = [f"{value}:{len(list(run))}" for value, run in itertools.groupby(classes())]
    print(f"# class:length for runs of code points from 0; tests/sketch/make_characters.py, regex {regex.__version__}")
    for start in range(0, len(runs), 20):
        print(*runs[start : start + 20])
