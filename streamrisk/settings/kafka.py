"""The `[kafka]` section."""

import re
from pathlib import Path
from typing import Annotated, Literal, Self, TypeAlias, get_args

from pydantic import AfterValidator, BeforeValidator, ConfigDict, SecretStr, model_validator

from streamrisk.settings.fields import Name, Section

TopicRole: TypeAlias = Literal["ticks", "trades", "risk", "alerts", "rejected"]
TOPIC_ROLES: tuple[TopicRole, ...] = get_args(TopicRole)


def _topic_name(name: str) -> str:
    if not re.fullmatch(r"[\w.-]{1,240}", name, re.ASCII) or not name.strip("."):
        raise ValueError("use up to 240 letters, digits, dots, dashes and underscores")
    return name


def _servers(value: object) -> str:
    servers = [str(each).strip() for each in (value if isinstance(value, list) else str(value).split(","))]
    found = [re.fullmatch(r"(?:[\w-]+(?:\.[\w-]+)*\.?|\[[\da-fA-F:.]+\])(?::(\d{1,5}))?", s) for s in servers]
    if not found or not all(match and 0 < int(match[1] or 9092) < 2**16 for match in found):
        raise ValueError('write HOST:PORT, or several with commas, such as "kafka1:9092,kafka2:9092"')
    return ",".join(servers)


def _upper(value: object) -> object:
    return value.upper() if isinstance(value, str) else value


TopicName = Annotated[str, AfterValidator(_topic_name)]


class TopicNames(Section):
    """The `[kafka.topics]` section: whole names that replace `PREFIX.ticks` and the like."""

    ticks: TopicName | None = None
    trades: TopicName | None = None
    risk: TopicName | None = None
    alerts: TopicName | None = None
    rejected: TopicName | None = None


class KafkaSettings(Section):
    model_config = ConfigDict(hide_input_in_errors=True)

    bootstrap_servers: Annotated[str, BeforeValidator(_servers)] = "localhost:9092"
    prefix: TopicName = "streamrisk"
    topics: TopicNames = TopicNames()
    group: Name | None = None

    security_protocol: Annotated[
        Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"], BeforeValidator(_upper)
    ] = "PLAINTEXT"
    sasl_mechanism: Annotated[Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"], BeforeValidator(_upper)] = (
        "PLAIN"
    )
    sasl_username: str | None = None
    sasl_password: SecretStr | None = None
    ssl_cafile: Path | None = None
    """The authorities that vouch for the brokers, in place of the system's."""
    ssl_certfile: Path | None = None
    ssl_keyfile: Path | None = None
    ssl_password: SecretStr | None = None
    """Of the key."""

    def topic(self, role: TopicRole) -> str:
        return getattr(self.topics, role) or f"{self.prefix}.{role}"

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        sasl, tls = self.security_protocol.startswith("SASL"), self.security_protocol.endswith("SSL")
        if sasl and not (self.sasl_username and self.sasl_password):
            raise ValueError("SASL needs sasl_username, and a password in STREAMRISK_KAFKA__SASL_PASSWORD")
        if not sasl and (self.sasl_username or self.sasl_password):
            raise ValueError('to log in, set security_protocol to "SASL_SSL" or "SASL_PLAINTEXT"')
        if not tls and (self.ssl_cafile or self.ssl_certfile or self.ssl_keyfile):
            raise ValueError('to use certificates, set security_protocol to "SSL" or "SASL_SSL"')
        if self.ssl_keyfile and not self.ssl_certfile:
            raise ValueError("name the key's certificate with ssl_certfile")
        if {self.topic("ticks"), self.topic("trades")} & {
            self.topic("risk"),
            self.topic("alerts"),
            self.topic("rejected"),
        }:
            raise ValueError("the monitor would read its own output; give the topics different names")
        return self
