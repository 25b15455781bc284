import pytest

from stream_lsh import SettingsError
from stream_lsh._documents import Document
from stream_lsh._engine import retention
from tests.engine.helpers import documents, judge, open_engine, reader_of, sql, statuses
from tests.support.texts import START_MS, story, stream

HOUR = 3_600_000


def steady(first, end, start=START_MS):
    """Unrelated documents, a hundred an hour."""
    return [Document(f"d{n}", story(n, 12), start + n * HOUR // 100) for n in range(first, end)]


def test_documents_match_only_within_the_retention():
    with open_engine(retention="1h") as engine:
        times = {"a": 0, "b": HOUR, "c": 2 * HOUR + 1, "late": -HOUR, "c-again": 9 * HOUR}
        verdicts = judge(engine, [Document(id.removesuffix("-again"), story(1), time) for id, time in times.items()])
    assert [verdict.duplicate_of for verdict in verdicts] == [None, "a", None, "a", None]
    assert verdicts[-1].status == "unique"


def test_an_endless_stream_levels_off(tmp_path):
    tables = ("documents", "pages", "runs", "clusters", "recent_keys", "removals")
    times, sizes = {}, []
    with open_engine(f"sqlite:///{tmp_path}/store.db", flush_entries=2**15, retention="200s") as engine:
        for first in range(0, 30_000, 500):
            records = list(stream(500, first=first, words=12))
            for number in range(0, 500, 5):
                records[number + 1]["text"] = records[number]["text"]
            times |= {record["id"]: record["timestamp"] for record in records}
            for verdict in judge(engine, documents(records)):
                assert all(times[verdict.id] - times[match.id] <= 200_000 for match in verdict.matches or ())
            rows = sum(sql(engine, f"SELECT count(*) FROM lsh_{table}") for table in tables)
            memory = sum(run.bloom.nbytes for run in engine.store.buckets.runs.values())
            sizes.append((rows, reader_of(engine).stats().store_bytes, memory))
        assert 2000 <= engine.counters.documents <= 2600
        assert engine.counters.expired == 30_000 - engine.counters.documents
        assert engine.check() == []
    for earlier, later in zip(zip(*sizes[10:30], strict=True), zip(*sizes[40:], strict=True), strict=True):
        assert max(later) <= 1.15 * max(earlier)


@pytest.mark.parametrize("wrong_ms", [0, 250_000_000_000_000])
def test_a_wrong_clock_neither_wipes_nor_pins_the_index(wrong_ms):
    with open_engine(retention="2h") as engine:
        judge(engine, [*steady(0, 100), Document("wrong", story("wrong"), wrong_ms)])
        assert engine.expire() == (wrong_ms == 0)
        judge(engine, steady(100, 150))
        assert statuses(judge(engine, [Document("copy", story(0, 12), START_MS + HOUR)])) == ["duplicate"]
        judge(engine, steady(150, 1000))
        assert reader_of(engine).document("wrong") is None
        assert engine.counters.documents < 300


def test_a_flood_of_late_documents_spares_the_rest_and_finds_its_own_copies():
    with open_engine(retention="2h") as engine:
        judge(engine, steady(1000, 1100))
        judge(engine, steady(0, 500))
        copies = [Document(f"copy{n}", story(n, 12), START_MS + n * HOUR // 100) for n in (0, 1000)]
        assert statuses(judge(engine, copies)) == ["duplicate", "duplicate"]


def test_time_recovers_from_a_run_of_wrong_clocks(monkeypatch):
    monkeypatch.setattr(retention, "_BLOCKS_TO_FALL_BACK", 20)
    with open_engine(retention="1h") as engine:
        judge(engine, steady(0, 50, start=2 * START_MS) + steady(50, 1000))
        assert engine.counters.documents < 200


def test_expiry_on_request_is_exact(db_url):
    with open_engine(db_url) as engine:
        judge(engine, steady(0, 300))
        with pytest.raises(SettingsError, match="no retention"):
            engine.expire()
        assert engine.expire(HOUR) == 198  # the time is that of the last document but one
        assert engine.expire(HOUR, now_ms=START_MS + 100 * HOUR) == 102
        assert (engine.counters.documents, reader_of(engine).stats().expired, engine.check()) == (0, 300, [])
