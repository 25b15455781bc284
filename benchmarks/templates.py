"""Prints the default settings' recall for pairs at the threshold, where much of every text is one template.

The template fills the buckets whose bands come from it alone, and only the ends of a full bucket are read.
"""

from stream_lsh import Document, Index

SHINGLES = 180
CHANGED = 20  # 160 shared of 200 in all: exactly 0.8
PAIRS = 5000


def recall(template_share, **settings):
    """Sets stand in for texts, so that every similarity is exact. All originals come first, and then their copies."""
    template = [f"template {number}" for number in range(round(template_share * SHINGLES))]

    def document(pair, name):
        shared = [f"{pair} {number}" for number in range(SHINGLES - CHANGED - len(template))]
        return Document(f"{name} {pair}", [*template, *shared, *(f"{name} {pair} {n}" for n in range(CHANGED))])

    with Index.open(content="set", **settings) as index:
        index.add(document(pair, "original") for pair in range(PAIRS))
        verdicts = index.add(document(pair, "copy") for pair in range(PAIRS))
    return sum(verdict.duplicate_of == f"original {pair}" for pair, verdict in enumerate(verdicts)) / PAIRS


if __name__ == "__main__":
    for share, settings in [(0, {}), (0.5, {}), (0.7, {}), (0.8, {}), (0.7, {"bands": 40, "rows": 6})]:
        seeds = [recall(share, seed=seed, **settings) for seed in (1, 2, 3)]
        print(f"template {share:.0%} {settings or ''}: seeds 1 to 3:", *(f"{each:.4f}" for each in seeds), flush=True)
