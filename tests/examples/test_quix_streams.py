"""The example, on real Kafka. Quix Streams needs an older confluent-kafka than the lock's, so it has its own Python."""

import json
import subprocess
import time

from tests.chaos import topics
from tests.support.command import environment
from tests.support.server import CHECKOUT, MissingError
from tests.support.texts import edited, story

PYTHON = CHECKOUT / ".cache" / "quix" / "bin" / "python"

# Only librdkafka, which is C, has reason to connect anywhere. Telemetry from Python would end the process.
WITHOUT_NETWORK = """
import os, runpy, sys

def refuse(event, arguments):
    if event in ("socket.connect", "socket.getaddrinfo", "socket.sendto"):
        print(event, arguments, file=sys.stderr, flush=True)
        os._exit(9)

sys.addaudithook(refuse)
sys.argv.pop(0)
runpy.run_path(sys.argv[0], run_name="__main__")
"""


def test_marks_copies_and_marks_them_alike_when_they_come_again(kafka, tmp_path):
    if not PYTHON.exists():
        raise MissingError("Quix Streams is not installed; run `make .cache/quix`")
    source, marked = kafka.create_topic(), kafka.create_topic()
    articles = [{"id": "a", "text": story(1)}, {"id": "b", "text": story(2)}, {"id": "c", "text": edited(story(1))}]
    producer = topics.producer(kafka.bootstrap)
    for article in articles * 2:
        producer.produce(source, json.dumps(article))
    assert producer.flush(60) == 0

    example = [CHECKOUT / "examples" / "quix_streams.py", kafka.bootstrap, source, marked, "sqlite:///news.db"]
    variables = environment({"PYTHONPATH": str(CHECKOUT)})
    with subprocess.Popen([PYTHON, "-c", WITHOUT_NETWORK, *example], cwd=tmp_path, env=variables) as app:
        try:
            deadline = time.monotonic() + 240
            while len(records := topics.read_all(kafka.bootstrap, marked)) < 6:
                assert app.poll() is None and time.monotonic() < deadline
                time.sleep(0.5)
            app.terminate()
            assert app.wait(60) == 0
        finally:
            app.kill()

    marks = [(None, "a"), (None, "b"), ("a", "a")]
    expected = [
        article | {"duplicate_of": original, "cluster_id": cluster}
        for article, (original, cluster) in zip(articles, marks, strict=True)
    ]
    assert [record.json() for record in records] == expected * 2
