"""Turns Avro, Protobuf and JSON Schema messages into JSON. Importing this module needs the `registry` extra."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError

from stream_lsh._errors import SettingsError
from stream_lsh._records.avro import AvroReader
from stream_lsh._records.errors import RecordError, RegistryUnavailableError
from stream_lsh._records.options import InputOptions
from stream_lsh._records.protobuf import ProtobufReader
from stream_lsh._verdicts import to_json

# No such subject, version or schema. Any other 404 comes from a wrong URL or a proxy.
_NOT_REGISTERED = (40401, 40402, 40403)
# The caller retries, and must not be kept from its consumer for long.
_CLIENT_DEFAULTS = {"timeout": 5, "max.retries": 0}
_NUMERIC_PROPERTY = re.compile(r"timeout|cache\..*|.*retries.*")


class Registry:
    """Fetches each schema once. Making one does not contact the registry."""

    def __init__(self, inputs: InputOptions) -> None:
        self._client = _connect(inputs)
        # A client caches a schema whatever form was asked for, and only Protobuf has the serialised form.
        self._protobuf_client = _connect(inputs)
        self._time_field = inputs.time_path
        self._converters: dict[int, Callable[[bytes], bytes]] = {}

    def to_json(self, data: bytes) -> bytes:
        """Raises RecordError if the message is at fault, and RegistryUnavailableError if the registry is."""
        schema_id = int.from_bytes(data[1:5])
        try:
            if schema_id not in self._converters:
                self._converters[schema_id] = self._converter(schema_id)
            return self._converters[schema_id](data)
        except (RecordError, RegistryUnavailableError):
            raise
        except RecursionError:
            raise RecordError("limit", "lists and objects nest too deeply") from None
        except Exception as error:  # The decoders raise whatever the bytes lead them into.
            reason = f"{type(error).__name__} {error}".strip()
            raise RecordError(
                "schema", f"the message cannot be read with its schema {schema_id}: {reason:.200}"
            ) from None

    def _converter(self, schema_id: int) -> Callable[[bytes], bytes]:
        schema = self._client.get_schema(schema_id)
        if schema.schema_type == "JSON":
            # JSON needs no schema to be read, and validating it could fetch any URL that the schema names.
            return lambda data: data[5:]
        read: Callable[[bytes], Any]
        if schema.schema_type == "PROTOBUF":
            read = ProtobufReader(self._protobuf_client, schema_id, self._time_field)
        else:
            read = AvroReader(self._client, schema)
        return lambda data: to_json(read(data))


class _Client(SchemaRegistryClient):
    """Tells the registry's failures from a message's, wherever a deserialiser calls it."""

    def get_schema(self, schema_id: int, *args: Any, **kwargs: Any) -> Any:
        with _asking_for(f"schema {schema_id}"):
            return super().get_schema(schema_id, *args, **kwargs)

    def get_version(self, *args: Any, **kwargs: Any) -> Any:
        with _asking_for("a schema that the message's own refers to"):
            return super().get_version(*args, **kwargs)


@contextmanager
def _asking_for(subject: str) -> Iterator[None]:
    # The client's own messages may quote the URL with its password, or a reply that echoes it.
    try:
        yield
    except SchemaRegistryError as error:
        if error.error_code in _NOT_REGISTERED:
            raise RecordError("schema", f"the Schema Registry does not have {subject}") from None
        advice = "its credentials" if error.http_status_code in (401, 403) else "the registry and --schema-registry"
        raise RegistryUnavailableError(
            f"the Schema Registry answered with HTTP {error.http_status_code}; check {advice}"
        ) from None
    except Exception as error:
        cause = "its certificate is not trusted" if "CERTIFICATE_VERIFY" in str(error) else type(error).__name__
        raise RegistryUnavailableError(f"cannot reach the Schema Registry ({cause}); check --schema-registry") from None


def _connect(inputs: InputOptions) -> _Client:
    if not (inputs.schema_registry or "").startswith(("http://", "https://")):
        raise SettingsError("--schema-registry takes a URL that begins with http:// or https://")
    properties: dict[str, Any] = {**_CLIENT_DEFAULTS, "url": inputs.schema_registry}
    try:
        for assignment in inputs.registry_options:
            name, equals, value = assignment.partition("=")
            if not equals:
                raise ValueError
            properties[name] = float(value) if _NUMERIC_PROPERTY.fullmatch(name) else value
        return _Client(properties)
    except OSError as error:
        raise SettingsError(f"cannot load a certificate or key in --registry-option: {error.strerror}") from None
    except (ValueError, TypeError) as error:
        # Only these are known to name properties without their values.
        known = str(error).startswith(("Unrecognized properties", "Missing required", "basic.auth", "ssl."))
        reason = error if known else "check the URL, and that each --registry-option is KEY=VALUE"
        raise SettingsError(f"cannot set up the Schema Registry client: {reason}") from None
