"""A real Apache Kafka of one broker or three, from the jars on Maven Central."""

import base64
import fcntl
import functools
import hashlib
import logging
import os
import re
import socket
import subprocess
import time
import uuid
from contextlib import contextmanager, suppress
from pathlib import Path
from types import MappingProxyType

import trustme
from confluent_kafka import KafkaException, Producer
from confluent_kafka.admin import AdminClient, NewTopic
from cryptography.hazmat.primitives import serialization

from tests.support.link import Link
from tests.support.server import (
    CHECKOUT,
    START_SECONDS,
    MissingError,
    Server,
    Service,
    find_program,
    free_port,
    run_quietly,
)

POM = Path(__file__).with_name("pom.xml")
CACHE = (CHECKOUT / ".cache").resolve()
USER, PASSWORD = "tester", "local-test-password"

ONE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL",
    "log.dirs": "data",
    "offsets.topic.num.partitions": 1,
    "offsets.topic.replication.factor": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "log.cleaner.dedupe.buffer.size": 4 << 20,
    # Messages in tests carry old event times.
    "log.retention.ms": -1,
    "sasl.enabled.mechanisms": "PLAIN,OAUTHBEARER",
    "listener.name.sasl_ssl.oauthbearer.sasl.jaas.config": (
        "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
        'unsecuredLoginStringClaim_sub="broker";'
    ),
    "listener.name.sasl_ssl.plain.sasl.jaas.config": (
        f'org.apache.kafka.common.security.plain.PlainLoginModule required user_{USER}="{PASSWORD}";'
    ),
    "ssl.keystore.type": "PEM",
    "ssl.keystore.location": "broker.pem",
}
REPLICATED = {
    "offsets.topic.num.partitions": 3,
    "offsets.topic.replication.factor": 3,
    "transaction.state.log.num.partitions": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "replica.lag.time.max.ms": 10_000,
    "leader.imbalance.check.interval.seconds": 20,
}
FEW_THREADS = {
    "num.network.threads": 1,
    "num.io.threads": 4,
    "background.threads": 2,
    "group.coordinator.threads": 1,
    # Otherwise an idle controller writes and syncs an empty record twice a second.
    "metadata.max.idle.interval.ms": 0,
}
SHORT_WAITS = {
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "group.consumer.min.session.timeout.ms": 1000,
    "group.consumer.session.timeout.ms": 6000,
    "group.consumer.min.heartbeat.interval.ms": 100,
    "group.consumer.heartbeat.interval.ms": 500,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 500,
    # After a crash the controller admits the broker again only when its old lease has run out.
    "broker.heartbeat.interval.ms": 250,
    "broker.session.timeout.ms": 4000,
}
QUICK_START = ("-Xmx384m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-Xms128m")

# Clients that probe a starting broker would fill the terminal with refused connections.
_SILENT = logging.Logger("silent", logging.CRITICAL)


@functools.cache
def java():
    program = find_program("java")
    version = re.search(r'version "(\d+)', subprocess.run([program, "-version"], capture_output=True, text=True).stderr)
    if not version or int(version[1]) < 17:
        raise MissingError("Kafka needs Java 17 or later")
    return program


@functools.cache
def jars():
    """The folder of Kafka's jars, fetched into the checkout on first use."""
    folder = CACHE / f"kafka-{hashlib.sha256(POM.read_bytes()).hexdigest()[:12]}"
    with _locked("kafka.lock"):
        if not folder.exists():
            partial = folder.with_suffix(".partial")
            goal = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1:copy-dependencies"
            places = [f"-Dmaven.repo.local={CACHE / 'maven'}", f"-DoutputDirectory={partial}"]
            run_quietly([find_program("mvn"), "--batch-mode", "--quiet", "--file", POM, *places, goal])
            partial.rename(folder)
    return folder


@functools.cache
def class_archive():
    """A broker's classes, parsed and verified once, for later JVMs to map. A JVM ignores an archive that is stale."""
    archive = jars().with_suffix(".jsa")
    with _locked("kafka-classes.lock"):
        if not archive.exists():
            partial = archive.with_suffix(".jsa-partial")
            with KafkaServer(java_options=[*QUICK_START, f"-XX:ArchiveClassesAtExit={partial}"], own=True) as server:
                producer = Producer({"bootstrap.servers": server.bootstrap, "transactional.id": "t"}, logger=_SILENT)
                producer.init_transactions(START_SECONDS)
                producer.begin_transaction()
                producer.produce(server.create_topic(), b"")
                producer.commit_transaction(START_SECONDS)
                server.stop()
            partial.touch()
            partial.rename(archive)
    return archive


class KafkaAdmin:
    """Topics, quotas and tools of the cluster at `bootstrap`."""

    replicas = -1  # the broker's default
    topic_defaults = MappingProxyType({})

    def admin(self):
        """A new AdminClient. Keep a reference to it while waiting on its futures."""
        return AdminClient({"bootstrap.servers": self.bootstrap}, logger=_SILENT)

    def create_topic(self, name=None, partitions=1, config=None):
        """Return the topic's name, a fresh one by default, once every partition has a leader."""
        name = name or f"test-{uuid.uuid4().hex[:12]}"
        admin = self.admin()
        config = {key: str(value) for key, value in (self.topic_defaults | (config or {})).items()}
        topic = NewTopic(name, partitions, self.replicas, config=config)
        admin.create_topics([topic])[name].result(START_SECONDS)
        _wait_for(admin, lambda topics: name in topics and len(topics[name].partitions) == partitions)
        return name

    def delete_topic(self, name):
        admin = self.admin()
        admin.delete_topics([name])[name].result(START_SECONDS)
        _wait_for(admin, lambda topics: name not in topics)

    def set_quota(self, client_id, **limits):
        """Limit the clients with this `client.id`, as in `producer_byte_rate=262144`."""
        added = ",".join(f"{name}={value}" for name, value in limits.items())
        entity = ["--entity-type", "clients", "--entity-name", client_id]
        arguments = ["--bootstrap-server", self.bootstrap, "--alter", "--add-config", added, *entity]
        run_quietly([*self.tool_command("kafka.admin.ConfigCommand"), *arguments])

    def tool_command(self, main_class, java_options=None):
        """The command line of a Kafka program, such as `org.apache.kafka.tools.consumer.ConsoleConsumer`."""
        java_options = java_options or [*QUICK_START, f"-XX:SharedArchiveFile={class_archive()}"]
        quiet = ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-XX:-UsePerfData", "-Xlog:disable"]
        return [java(), *java_options, *quiet, "-cp", f"{jars()}/*", main_class]


class KafkaServer(KafkaAdmin, Server):
    """Serves both group protocols, in plain text at `bootstrap` and with SASL over TLS at `secure_bootstrap`.

    `settings` override server.properties. With `linked`, all plain-text clients reach it through `link`.
    TEST_KAFKA_BOOTSTRAP names a cluster to use in its place, unless it is `own` or `linked`.
    """

    def __init__(self, settings=None, java_options=None, *, own=False, linked=False):
        named = None if own or linked else os.environ.get("TEST_KAFKA_BOOTSTRAP")
        super().__init__(external=bool(named))
        self._port = free_port()
        self.link = Link(self._port) if linked else None
        self.bootstrap = named or f"127.0.0.1:{self.link.port if linked else self._port}"
        self.controller = f"127.0.0.1:{free_port()}"
        self.cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        self.settings = settings or {}
        self._secure_bootstrap = f"127.0.0.1:{free_port()}"
        self._java_options = java_options

    @property
    def secure_bootstrap(self):
        self._require_own("add a TLS listener to")
        return self._secure_bootstrap

    @property
    def secure_client_config(self):
        """The librdkafka properties for the SASL_SSL listener, `bootstrap.servers` among them."""
        return {
            "bootstrap.servers": self.secure_bootstrap,
            "security.protocol": "SASL_SSL",
            "sasl.mechanism": "PLAIN",
            "sasl.username": USER,
            "sasl.password": PASSWORD,
            "ssl.ca.location": str(self.folder / "ca.pem"),
        }

    def close(self):
        super().close()
        if self.link:
            self.link.close()

    def _set_up(self):
        secure = f"SASL_SSL://{self.secure_bootstrap}"
        addresses = {
            "listeners": f"PLAINTEXT://127.0.0.1:{self._port},{secure},CONTROLLER://{self.controller}",
            "advertised.listeners": f"PLAINTEXT://{self.bootstrap},{secure}",
            "controller.quorum.voters": f"1@{self.controller}",
        }
        settings = ONE_NODE | FEW_THREADS | SHORT_WAITS | addresses | self.settings
        (self.folder / "server.properties").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        self._write_certificates()
        arguments = ["format", "--config=server.properties", f"--cluster-id={self.cluster_id}"]
        run_quietly([*self.tool_command("kafka.tools.StorageTool", self._java_options), *arguments], cwd=self.folder)

    def _write_certificates(self):
        authority = trustme.CA()
        authority.cert_pem.write_to_path(self.folder / "ca.pem")
        broker = authority.issue_cert("127.0.0.1", "localhost")
        # Kafka reads keys in PKCS #8 only.
        key = serialization.load_pem_private_key(broker.private_key_pem.bytes(), None).private_bytes(
            serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        (self.folder / "broker.pem").write_bytes(key + broker.cert_chain_pems[0].bytes())

    def _launch(self, **popen_options):
        command = self.tool_command("kafka.Kafka", self._java_options)
        return subprocess.Popen([*command, "server.properties"], **popen_options)

    def _answers(self):
        with suppress(OSError, KafkaException):
            socket.create_connection(("127.0.0.1", self._port), timeout=1).close()
            cluster = self.admin().list_topics(timeout=2)
            return self.settings.get("node.id", 1) in cluster.brokers and _have_leaders(cluster.topics)
        return False


class KafkaCluster(KafkaAdmin, Service):
    """Three `brokers`, each also a controller, with node ids 1 to 3. It works while any one of them is stopped.

    `create_topic` gives three replicas, two of them required. The brokers' own defaults stay at one, as Kafka ships.
    """

    replicas = 3
    topic_defaults = MappingProxyType({"min.insync.replicas": 2})

    def __init__(self, settings=None):
        self.brokers = [KafkaServer(own=True) for _ in range(self.replicas)]
        self.bootstrap = ",".join(broker.bootstrap for broker in self.brokers)
        voters = ",".join(f"{id}@{broker.controller}" for id, broker in enumerate(self.brokers, 1))
        for id, broker in enumerate(self.brokers, 1):
            broker.cluster_id = self.brokers[0].cluster_id
            broker.settings = REPLICATED | {"node.id": id, "controller.quorum.voters": voters} | (settings or {})

    def start(self):
        """Start the brokers that are stopped, and return once every replica has caught up."""
        stopped = [broker for broker in self.brokers if not broker.running]
        for broker in stopped:
            broker.launch()
        for broker in stopped:
            broker.wait_until_ready()
        _wait_for(
            self.admin(), lambda topics: all(len(each.isrs) == len(each.replicas) for each in _partitions(topics))
        )

    def close(self):
        for broker in self.brokers:
            broker.close()


@contextmanager
def _locked(name):
    CACHE.mkdir(exist_ok=True)
    with (CACHE / name).open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def _partitions(topics):
    return [partition for topic in topics.values() for partition in topic.partitions.values()]


def _have_leaders(topics):
    return all(partition.leader >= 0 for partition in _partitions(topics))


def _wait_for(admin, holds):
    deadline = time.monotonic() + START_SECONDS
    while not (holds(topics := admin.list_topics(timeout=START_SECONDS).topics) and _have_leaders(topics)):
        if time.monotonic() > deadline:
            raise TimeoutError("the broker's metadata did not follow a change of topics")
        time.sleep(0.05)
