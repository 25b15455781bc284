"""The options that decide which documents match. They have no defaults here, so an index's saved values apply."""

from pathlib import Path
from typing import Any

import click

from stream_lsh._cli.options import option, option_group
from stream_lsh._errors import SettingsError
from stream_lsh._settings import PRESETS


def _choice(*choices: str) -> click.Choice[str]:
    return click.Choice(choices, case_sensitive=False)


def read_text(path: str, flag: str) -> str:
    """The whole of a small file that an option names."""
    try:
        data = Path(path).read_bytes()
        return data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}; check {flag}") from error
    except UnicodeError as error:
        raise SettingsError(f"{path} is not UTF-8 text; save it as that, or check {flag}") from error


def _requested(**given: Any) -> dict[str, Any]:
    if "stopwords" in given:
        lines = read_text(given["stopwords"], "--stopwords").splitlines()
        given["stopwords"] = [word for line in lines for word in line.partition("#")[0].replace(",", " ").split()]
    return given


MEASURE_OPTIONS = (
    option(
        "--preset",
        type=_choice(*PRESETS),
        help="Settings for near-copies (the defaults), damaged reprints, short texts, or news from several outlets.",
    ),
    option(
        "--metric",
        type=_choice("jaccard", "cosine", "euclidean", "hamming", "coverage"),
        help="How documents are compared.  [default: jaccard; cosine for vectors]",
    ),
    option("--threshold", type=float, help="Least similarity that matches, up to 1.  [default: 0.8; 0.5 for coverage]"),
    option("--radius", type=float, help="Largest Euclidean distance that matches."),
)
CONSTRUCTION_OPTIONS = (
    option("--bands", type=int, help="Bucket keys a document; more miss less.  [default: from the threshold]"),
    option("--rows", type=int, help="Hashes a band; more give fewer candidates.  [default: from the threshold]"),
    option("--amplify", metavar="STEPS", help="AND and OR steps in place of bands, such as or:4,and:4."),
)

matching_options = option_group(
    "matching",
    _requested,
    *MEASURE_OPTIONS,
    option(
        "--shingle",
        metavar="KIND:K",
        help="word:K, char:K, phrase:K or stopword:K.  [default: word:3; phrase:8 for coverage]",
    ),
    option(
        "--fold",
        type=_choice("basic", "full"),
        help="Ignore case and punctuation, or also accents, entities, line-end hyphens and links.  [default: basic]",
    ),
    option("--stopwords", metavar="FILE", help="Words that start a stopword:K shingle.  [default: an English list]"),
    option("--bag", is_flag=True, default=None, help="Count repeated shingles or set elements."),
    option("--require-same-numbers", is_flag=True, default=None, help="Keep texts apart whose numbers differ."),
    option("--dimensions", type=int, help="Length of the vectors.  [default: that of the first]"),
    option("--hyperplanes", type=_choice("gaussian", "sign"), help="Directions for cosine.  [default: gaussian]"),
    *CONSTRUCTION_OPTIONS,
    option("--seed", type=int, help="Seed of the hash functions.  [default: 1]"),
    option(
        "--verify",
        type=_choice("exact", "signature"),
        help="Check candidates exactly, or store signatures and estimate.  [default: exact]",
    ),
    option(
        "--linkage",
        type=_choice("chain", "leader"),
        help="Compare with every live document, or with the unique ones only.  [default: chain]",
    ),
    option("--retention", metavar="DURATION", help="Match and keep documents this long, such as 7d.  [default: none]"),
    option("--bucket-cap", type=int, help="Most documents read from one bucket.  [default: 64; 16 for coverage]"),
    option(
        "--store-text",
        type=_choice("none", "excerpt", "full"),
        help="How much text is kept for display.  [default: excerpt; full for coverage]",
    ),
)
