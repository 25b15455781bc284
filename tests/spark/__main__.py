"""`make spark`: two executor processes judge planted pairs into PostgreSQL, and one is killed on the way."""

import argparse
import json
import os
import signal
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from functools import reduce
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pyspark
from pyspark.sql import DataFrame

from stream_lsh._engine import Engine
from stream_lsh.spark import judge
from tests.spark.session import event_log, start_spark
from tests.support.postgres import PostgresServer
from tests.support.texts import edited, story

FILES = 4


def write_pairs(folder, documents):
    """Files 0 and 1 hold the two sides of the same pairs in the same order, and so on, so that executors race."""
    folder.mkdir()
    pairs_a_file = documents // FILES
    for file in range(0, FILES, 2):
        numbers = range(file // 2 * pairs_a_file, (file // 2 + 1) * pairs_a_file)
        originals = [story(number) for number in numbers]
        for side, texts in enumerate([originals, list(map(edited, originals))]):
            table = pa.table({"id": [f"{number}-{side}" for number in numbers], "text": texts})
            pq.write_table(table, folder / f"{file + side}.parquet")
    return pairs_a_file * FILES // 2


def executor_process_ids(spark):
    """Of the processes that this Spark started."""
    jvm = spark.sparkContext._jvm
    children = jvm.java.lang.ProcessHandle.current().children().toArray()
    # The handles' classes are closed to Py4J, but their text is the process id.
    ids = [int(jvm.java.util.Objects.toString(child)) for child in children]
    return [id for id in ids if b"ExecutorBackend" in Path(f"/proc/{id}/cmdline").read_bytes()]


def state_of(engine):
    with engine.store.read() as session:
        return session.state


def run(documents, folder, db):
    pairs = write_pairs(folder / "documents", documents)
    os.environ.update(SPARK_HOME=str(Path(pyspark.__file__).parent), SPARK_SCALA_VERSION="2.13")
    one_task_a_file = {"spark.sql.files.minPartitionNum": "1"}
    with start_spark("local-cluster[2,1,1024]", folder, one_task_a_file) as spark, ThreadPoolExecutor(1) as thread:
        paths = sorted((folder / "documents").iterdir())
        frame = reduce(DataFrame.union, [spark.read.schema("id string, text string").parquet(str(p)) for p in paths])
        assert frame.rdd.getNumPartitions() == FILES
        started = time.monotonic()
        job = thread.submit(judge(frame, db=db).write.parquet, str(folder / "verdicts"))
        with Engine.open(db, "default", {}) as engine:
            # The first duplicates show that both executors are in the middle of a task.
            while state_of(engine).duplicates < pairs // 10 and not job.done():
                time.sleep(0.2)
            executors = executor_process_ids(spark)
            assert len(executors) == 2 and not job.done()
            os.kill(executors[0], signal.SIGKILL)
            print(f"killed an executor after {state_of(engine).documents:,} documents")
            job.result()
            print(f"judged {2 * pairs:,} documents in {time.monotonic() - started:.0f} s")
            assert state_of(engine).documents == 2 * pairs
            assert engine.check() == []

    events = map(json.loads, event_log(folder).splitlines())
    ends = Counter(event["Task End Reason"]["Reason"] for event in events if event["Event"] == "SparkListenerTaskEnd")
    verdicts = pq.read_table(folder / "verdicts").to_pylist()
    kept = {row["id"] for row in verdicts if row["status"] == "unique"}
    copied = {row["duplicate_of"] for row in verdicts if row["status"] == "duplicate"}
    repeated = sum(row["repeated"] for row in verdicts)
    print(f"tasks: {dict(ends)}; {repeated:,} rows were judged again; {len(kept):,} kept of {pairs:,} pairs")
    assert repeated, "no task was retried"
    assert len(verdicts) == len({row["id"] for row in verdicts}) == 2 * pairs
    assert sorted(int(id.partition("-")[0]) for id in kept) == list(range(pairs))
    assert copied == kept
    print("ok: every pair has exactly one kept document, and the other names it")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="make spark", description=__doc__)
    parser.add_argument("--documents", type=int, default=200_000)
    count = parser.parse_args().documents
    with tempfile.TemporaryDirectory(prefix="stream-lsh-spark-") as scratch, PostgresServer() as postgres:
        run(count, Path(scratch), postgres.new_database())
