"""The engine against a brute-force model, and against itself under any batching."""

import random
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stream_lsh._documents import Deletion, Document
from tests.engine.helpers import fresh_name, judge, open_engine

# With one row a band, a pair at 0.5 is missed once in 2**40.
EVERY_PAIR = {"shingle": "word:1", "threshold": 0.5, "bands": 40, "rows": 1}

ids = st.sampled_from("abcdefgh")
texts = st.lists(st.sampled_from(["ant", "bee", "cat", "dog", "elk", "fox"]), max_size=5).map(" ".join)
scopes = st.sampled_from(["north", "south"])


def entries(scoped):
    return st.lists(
        st.one_of(
            *3 * [st.builds(Document, ids, texts, st.just(0), scopes if scoped else st.none())],
            st.builds(Deletion, ids, st.just(0), st.none() | scopes if scoped else st.none()),
        ),
        min_size=10,
        max_size=40,
    )


def brute_force(stream, linkage):
    live = {}  # in order of arrival: (scope, id) -> (text, cluster id, was unique)
    for entry in stream:
        if isinstance(entry, Deletion):
            live = {(s, i): v for (s, i), v in live.items() if i != entry.id or entry.scope not in (None, s)}
            yield "deleted", None, None, []
            continue
        key, words = (entry.scope, entry.id), set(entry.content.split())
        if key in live and live[key][0] == entry.content:
            yield "repeat", None, None, []
            continue
        live.pop(key, None)
        if not words:
            yield "empty", None, None, []
            continue
        scored = [
            (Fraction(len(words & set(text.split())), len(words | set(text.split()))), id, cluster, set(text.split()))
            for (scope, id), (text, cluster, unique) in live.items()
            if scope == entry.scope and (unique or linkage == "chain")
        ]
        best = sorted((match for match in scored if match[0] >= 0.5), key=lambda match: -match[0])[:5]
        live[key] = (entry.content, best[0][2] if best else entry.id, not best)
        containment = round(len(words & best[0][3]) / min(len(words), len(best[0][3])), 4) if best else None
        matches = [(id, round(float(score), 4), cluster) for score, id, cluster, _ in best]
        yield "duplicate" if best else "unique", live[key][1], containment, matches


def judged_in_pieces(db, stream, data, batch_sizes, **options):
    """Random batch sizes, on two workers that take turns, restart and compact at random."""
    name, flush_entries = fresh_name(), data.draw(st.sampled_from([500, 2000, 2**20]))
    workers = [open_engine(db, name, flush_entries, **options) for _ in range(2)]
    verdicts = []
    try:
        while len(verdicts) < len(stream):
            turn, size = data.draw(st.integers(0, 1)), data.draw(st.integers(*batch_sizes))
            match data.draw(st.integers(0, 9)):
                case 1:
                    workers[turn].close()
                    workers[turn] = open_engine(db, name, flush_entries)
                case 2:
                    workers[turn].upkeep.compactor.flush(share=0)
            verdicts += judge(workers[turn], stream[len(verdicts) : len(verdicts) + size])
        assert workers[0].check() == []
    finally:
        for worker in workers:
            worker.close()
    return verdicts


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def shared_db(request, tmp_path_factory):
    if request.param == "sqlite":
        return f"sqlite:///{tmp_path_factory.mktemp('model') / 'store.db'}"
    return request.getfixturevalue("postgres").new_database()


@settings(max_examples=25)
@given(data=st.data(), linkage=st.sampled_from(["chain", "leader"]), scoped=st.booleans())
def test_verdicts_are_those_of_brute_force(shared_db, data, linkage, scoped):
    stream = data.draw(entries(scoped))
    verdicts = judged_in_pieces(shared_db, stream, data, (1, 12), linkage=linkage, scoped=scoped, **EVERY_PAIR)
    found = [
        (v.status, v.cluster_id, v.containment, [(m.id, m.similarity, m.cluster_id) for m in v.matches or ()])
        for v in verdicts
    ]
    assert found == list(brute_force(stream, linkage))


@settings(max_examples=5)
@given(data=st.data(), seed=st.integers(0, 99), linkage=st.sampled_from(["chain", "leader"]))
def test_capped_buckets_and_expiry_depend_on_order_alone(shared_db, data, seed, linkage):
    """Buckets here span many pages, and lose members at both ends to deletion and expiry."""
    rng = random.Random(seed)
    stream = [
        Deletion(f"d{rng.randrange(number + 1)}", 0)
        if rng.random() < 0.1
        else Document(
            f"d{number if rng.random() < 0.8 else rng.randrange(number + 1)}",
            " ".join(["common", *rng.sample([f"w{word}" for word in range(8)], 2)]),
            1000 * (number + rng.randint(-300, 30)),
        )
        for number in range(4000)
    ]
    options = {**EVERY_PAIR, "bands": 3, "threshold": 0.9, "bucket_cap": 4, "linkage": linkage}
    options["retention"] = data.draw(st.sampled_from(["1800s", "none"]))
    with open_engine(**options) as engine:
        at_once = judge(engine, stream, len(stream))
        assert engine.counters.capped
    assert judged_in_pieces(shared_db, stream, data, (150, 1500), **options) == at_once
