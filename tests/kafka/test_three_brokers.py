"""What only a replicated cluster shows."""

from tests.kafka.harness import Stream, document, wait_until
from tests.support.kafka import KafkaCluster


def coordinator_of(cluster, group):
    admin = cluster.admin()
    return cluster.brokers[admin.describe_consumer_groups([group])[group].result(60).coordinator.id - 1]


def test_outputs_are_replicated_like_the_input_and_outlive_the_groups_coordinator(sqlite_url):
    with KafkaCluster() as cluster:
        stream = Stream(cluster, sqlite_url)
        stream.send(document("before", 1))
        with stream.running("transaction.timeout.ms=4000") as worker:
            worker.wait_for(1)
            brokers = stream.brokers()
            for topic in stream.route.outputs:
                assert (brokers.find(topic).replicas, brokers.config(topic).min_insync_replicas) == (3, 2)

            coordinator_of(cluster, stream.route.group).stop(crash=True)
            stream.send(document("after", 1))
            wait_until(lambda: worker.counts["duplicate"], seconds=90)

        assert [(alert["id"], alert["duplicate_of"]) for alert in stream.alerts()] == [("after", "before")]
