"""A Prometheus histogram for values that come by the thousand."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import ArrayLike
from prometheus_client import CollectorRegistry
from prometheus_client.core import HistogramMetricFamily
from prometheus_client.registry import Collector
from prometheus_client.utils import floatToGoString


class BulkHistogram(Collector):
    """Takes a batch of values in one call; the library's histogram costs a microsecond or more for each."""

    def __init__(self, name: str, meaning: str, buckets: Sequence[float], registry: CollectorRegistry) -> None:
        self._name, self._meaning = name, meaning
        self._bounds = np.array([*buckets, np.inf])
        self._counts_and_sum = np.zeros(len(self._bounds), np.int64), 0.0
        registry.register(self)

    def observe(self, values: ArrayLike) -> None:
        """One thread observes; any may collect."""
        counts, total = self._counts_and_sum
        added = np.bincount(np.searchsorted(self._bounds, values), minlength=len(counts))
        self._counts_and_sum = counts + added, total + float(np.sum(values))

    def collect(self) -> Iterator[HistogramMetricFamily]:
        counts, total = self._counts_and_sum
        buckets = list(zip(map(floatToGoString, self._bounds), counts.cumsum().tolist(), strict=True))
        yield HistogramMetricFamily(self._name, self._meaning, buckets=buckets, sum_value=total)
