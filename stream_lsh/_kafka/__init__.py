"""Everything that speaks to Kafka. Start with `worker`, the service's loop, which alone loads the engine.

A batch passes through these modules:

    subscription -> intake (with time_order) -> engine_thread -> outputs -> publisher

route: which topics a group reads and writes.
checkpoint: a committed offset, whose metadata names the index that judged its records and the event time reached.
backlog: the records of a partition that the group has not dealt with yet.
setback: a rebalance or an outage. The worker drops what is in flight and reads again from the committed offsets.
stall: a call into librdkafka that outlasts its deadline. Its client is replaced (`deadlines`).
hold: an event time that expiry must not pass, because unread records may be that old (`group`, `expiry_hold`).
trouble: something that is wrong now, with its cause and fix, for the dashboard (`reporting`, `store_check`).
"""

from stream_lsh._kafka.brokers import Brokers, EmbeddedCluster
from stream_lsh._kafka.feed import Feed, paced
from stream_lsh._kafka.options import Clients
from stream_lsh._kafka.redrive import redrive
from stream_lsh._kafka.route import Route

__all__ = ["Brokers", "Clients", "EmbeddedCluster", "Feed", "Route", "paced", "redrive"]
