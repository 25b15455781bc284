"""Real Spark, on loopback and without its web page."""

import os
import sys

from pyspark.sql import SparkSession

from tests.support.server import CHECKOUT, find_program


def start_spark(master, folder, settings=None):
    """Spark's files, its event log among them, go into `folder`."""
    find_program("java")
    # Spark's launcher, workers and executors read these from the environment.
    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    (folder / "events").mkdir()
    quick_start = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -XX:-UsePerfData"
    defaults = {
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.extraJavaOptions": quick_start,
        "spark.executor.extraJavaOptions": quick_start,
        "spark.executorEnv.PYTHONPATH": str(CHECKOUT),
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.local.dir": str(folder),
        "spark.sql.warehouse.dir": str(folder / "warehouse"),
        "spark.sql.shuffle.partitions": "2",
        "spark.eventLog.enabled": "true",
        "spark.eventLog.dir": str(folder / "events"),
        "spark.eventLog.compress": "false",
        "spark.eventLog.rolling.enabled": "false",
    }
    return SparkSession.builder.master(master).config(map=defaults | (settings or {})).getOrCreate()


def event_log(folder):
    return "".join(path.read_text() for path in (folder / "events").iterdir() if path.suffix != ".crc")
