"""Marks the copies in a topic from inside a Quix Streams application.

python quix_streams.py localhost:9092 news news.marked sqlite:///news.db
"""

import sys
from typing import Any

from quixstreams import Application

from stream_lsh import Document, Index


def main(brokers: str, input_topic: str, output_topic: str, db: str) -> None:
    app = Application(broker_address=brokers, consumer_group=f"mark-{input_topic}", auto_offset_reset="earliest")

    with Index.open(db) as index:

        def mark(article: dict[str, Any]) -> dict[str, Any]:
            (verdict,) = index.add([Document(article["id"], article["text"])])
            # After a crash Quix Streams delivers some articles again. Their status is then `repeat`,
            # but these two fields are what they were the first time.
            return article | {"cluster_id": verdict.cluster_id, "duplicate_of": verdict.duplicate_of}

        app.dataframe(app.topic(input_topic)).apply(mark).to_topic(app.topic(output_topic))
        app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
