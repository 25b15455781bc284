"""`stream_lsh.spark.judge` on a local Spark. `make spark` runs it on executors of their own."""

import json
import re
from datetime import UTC, datetime

import pytest

from stream_lsh import Document, Index, SettingsError
from stream_lsh._store.drivers.connect import upgrade
from stream_lsh._store.index import index_names
from stream_lsh.spark import judge
from tests.spark.session import event_log, start_spark
from tests.support.postgres import PASSWORD
from tests.support.server import CHECKOUT
from tests.support.texts import START_MS, edited, story

PAIRS = 100


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("spark")


@pytest.fixture(scope="module")
def spark(folder):
    # Two tasks at a time, and two attempts at each.
    with start_spark("local[2,2]", folder, {"spark.sql.execution.arrow.maxRecordsPerBatch": "30"}) as session:
        yield session


def pairs(spark):
    rows = [(f"{n}{side}", edited(story(n), edits)) for edits, side in enumerate("ab") for n in range(PAIRS)]
    return spark.createDataFrame(rows, "id string, text string")


def outcomes(rows):
    return sorted((row.id, row.status, row.cluster_id, row.duplicate_of, row.similarity) for row in rows)


def test_a_retried_task_and_a_second_action_give_the_first_verdicts(spark, postgres_url, folder):
    def fail_the_first_attempt(batches):
        from pyspark import TaskContext

        for batch in batches:
            if TaskContext.get().attemptNumber() == 0:
                raise RuntimeError("after a batch was committed")
            yield batch

    verdicts = judge(pairs(spark), db=postgres_url)
    first = verdicts.mapInArrow(fail_the_first_attempt, verdicts.schema).collect()
    assert any(row.repeated for row in first)
    assert sorted(int(row.id[:-1]) for row in first if row.status == "unique") == list(range(PAIRS))
    copies = [row for row in first if row.status == "duplicate"]
    assert len(copies) == PAIRS
    assert all(row.cluster_id == row.duplicate_of != row.id and row.id[:-1] == row.cluster_id[:-1] for row in copies)

    assert outcomes(verdicts.collect()) == outcomes(first)
    with Index.open(postgres_url) as index:
        assert len(index) == 2 * PAIRS
        assert index.add([Document("later", story(7))])[0].duplicate_of == "7a"

    plans = verdicts._jdf.queryExecution().toString()
    assert "MapInArrow" in plans and "MapInArrow" in event_log(folder)
    assert PASSWORD not in plans + event_log(folder)


def test_rows_are_read_as_messages_are(spark, postgres_url):
    noon = datetime(2026, 3, 1, 12, tzinfo=UTC)
    rows = [
        (1, json.dumps({"body": story(1)}).encode(), noon, "de"),
        (2, json.dumps({"body": story(1)}).encode(), noon, "fr"),
        (3, json.dumps({"body": edited(story(1))}).encode(), noon.replace(day=2), "de"),
        (4, json.dumps({"body": story(1)}).encode(), noon.replace(day=20), "de"),
        (5, b'{"body": "..."}', None, "de"),
        (6, None, noon, "de"),
        (None, json.dumps({"body": story(2)}).encode(), noon, "de"),
    ]
    frame = spark.createDataFrame(rows, "Key long, value binary, `sent.at` timestamp, desk string").coalesce(1)
    fields = {"id_field": "key", "text_field": "value.body", "time_field": "sent.at", "scope_field": "desk"}
    verdicts = judge(frame, postgres_url, "desks", retention="7d", **fields).collect()

    assert [row.status for row in verdicts] == ["unique", "unique", "duplicate", "unique", "empty", *["rejected"] * 2]
    assert (verdicts[2].id, verdicts[2].scope, verdicts[2].duplicate_of) == ("3", "de", "1")
    assert 0.9 < verdicts[2].similarity < 1
    assert "value.body" in verdicts[5].error and "id" in verdicts[6].error


def test_a_frames_own_times_expire_nothing_until_the_next_frame(spark, postgres_url):
    """The copies are of the oldest documents, and come after forty days of others."""
    rows = [(f"{n}", story(n), START_MS + n * 3_600_000) for n in range(1000)]
    rows += [(f"copy {id}", text, time) for id, text, time in rows[:10]]
    frame = spark.createDataFrame(rows, "id string, text string, timestamp long").coalesce(1)
    verdicts = judge(frame, postgres_url, retention="2d").collect()
    assert [row.duplicate_of for row in verdicts[1000:]] == [str(n) for n in range(10)]

    later = [(f"{n}", story(n), START_MS + n * 3_600_000) for n in range(1000, 1020)]
    judge(spark.createDataFrame(later, frame.schema).coalesce(1), postgres_url).collect()
    with Index.open(postgres_url) as index:
        assert len(index) < 1000


def test_vectors(spark, postgres_url):
    rows = [("a", [0.1, 0.9, 0.4]), ("b", [0.8, -0.2, 0.1]), ("c", [0.1, 0.9, 0.5])]
    frame = spark.createDataFrame(rows, "id string, embedding array<float>").coalesce(1)
    verdicts = judge(frame, postgres_url, vector_field="embedding", radius=0.2).collect()
    assert [(row.duplicate_of, row.distance) for row in verdicts][1:] == [(None, None), ("a", pytest.approx(0.1))]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"text_field": "body"}, "no column 'body'; the frame has id, text; set text_field"),
        ({"time_field": "published"}, "no column 'published'"),
        ({"id_field": "key"}, "no column 'key'"),
        ({"treshold": 0.5}, "threshold"),
    ],
)
def test_a_mistake_is_refused_before_an_index_is_made(options, words, spark, tmp_path):
    upgrade(db := f"sqlite:///{tmp_path / 'store.db'}")
    with pytest.raises(SettingsError, match=words):
        judge(pairs(spark), db, **options)
    assert index_names(db) == []


def test_a_streaming_frame_is_refused(spark):
    with pytest.raises(SettingsError, match="foreachBatch"):
        judge(spark.readStream.format("rate").load(), "sqlite://")


def test_the_manuals_examples(spark, postgres_url, tmp_path):
    """The archive, and then the stream on the same index."""
    archive = [("a", "wire", story(1)), ("b", "herald", story(1)), ("c", "wire", story(2))]
    spark.createDataFrame(archive, "id string, outlet string, text string").write.parquet(str(tmp_path / "archive"))
    (tmp_path / "incoming").mkdir()
    (tmp_path / "incoming" / "1.json").write_text(json.dumps({"id": "d", "outlet": "herald", "text": story(2)}))
    page = (CHECKOUT / "docs" / "pipelines.md").read_text()
    code = "".join(re.findall(r"^```py\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    names = {"spark": spark}
    exec(re.sub(r'postgresql://[^"]+', postgres_url, code).replace("lake/", f"{tmp_path}/"), names)
    try:
        names["query"].processAllAvailable()
    finally:
        names["query"].stop()

    kept = spark.read.parquet(str(tmp_path / "kept")).collect()
    assert sorted(row.text for row in kept) == sorted([story(1), story(2)])
    assert outcomes(spark.read.parquet(str(tmp_path / "batches")).collect()) == [("d", "duplicate", "c", "c", 1)]
    with pytest.raises(SettingsError, match="no column 'outlet'"):
        judge(pairs(spark), postgres_url)
