"""What monitoring sees of the service.

`worker` defines a worker's Prometheus metrics, and `index` those that `serve` reads from the store.
`health` answers /healthz and /readyz, and lists *troubles*: what is wrong now, each with its cause and fix.
"""

from stream_lsh._metrics.health import Health, Trouble
from stream_lsh._metrics.index import IndexCollector
from stream_lsh._metrics.worker import DEPENDENCIES, Dependency, Metrics

__all__ = ["DEPENDENCIES", "Dependency", "Health", "IndexCollector", "Metrics", "Trouble"]
