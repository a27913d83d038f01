"""Where Kafka is, how to sign in, and how the topics are to be made."""

from pathlib import Path
from urllib.parse import urlsplit

from pydantic import Field, SecretStr, field_validator

from flex_streams.settings.section import Section


class KafkaSettings(Section):
    """The `[kafka]` table."""

    #: `host:port[,host:port...]`. None: `bootstrap.servers` of the properties file, else 127.0.0.1:9092.
    bootstrap_servers: str | None = None
    #: What stands before the dot in every topic's name.
    prefix: str = Field(default="flex", pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]*$", max_length=200)
    #: A Kafka properties file, in librdkafka's or Java's words: TLS, SASL and tuning.
    properties: Path | None = None
    #: How long to wait for the cluster's answer before giving up.
    timeout_seconds: float = Field(default=10, gt=0, le=600)

    #: For topics that we create. A feed uses one partition of the journal, so this caps the busy workers.
    partitions: int = Field(default=4, ge=1, le=1000)
    #: For topics that we create. None: three, or as many brokers as there are if fewer.
    replication: int | None = Field(default=None, ge=1, le=10)
    #: For the topics that we create and that are not compacted.
    retention_days: int = Field(default=30, ge=1, le=36_500)

    #: A schema registry that speaks Confluent's API. None: Avro's single-object encoding.
    registry_url: str | None = None
    #: `user:password` for the registry.
    registry_auth: SecretStr | None = None
    #: False: schemas must have been registered beforehand.
    registry_auto_register: bool = True

    @field_validator("registry_url")
    @classmethod
    def _is_a_plain_url(cls, url: str | None) -> str | None:
        if url is None:
            return None
        if "@" in url:
            raise ValueError("must hold no user or password: put them in registry_auth")
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname:
            raise ValueError("must start with http:// or https:// and name a host")
        return url.rstrip("/")

    @field_validator("registry_auth")
    @classmethod
    def _is_user_and_password(cls, auth: SecretStr | None) -> SecretStr | None:
        if auth is not None and ":" not in auth.get_secret_value():
            raise ValueError("must be user:password")
        return auth
