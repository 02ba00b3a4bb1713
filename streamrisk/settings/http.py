"""The `[http]` section."""

import re

from pydantic import ConfigDict, Field, SecretStr, field_validator

from streamrisk.settings.fields import Name, Section

_ADDRESS = re.compile(r"(?:\[(?P<ipv6>[0-9a-fA-F:.]+)\]|(?P<host>[\w.-]+)):(?P<port>[0-9]{1,5})")
_TOKEN = re.compile(r"[!-~]+")


def split_address(address: str) -> tuple[str, int]:
    """The host and port of `HOST:PORT` or `[IPV6]:PORT`. Raises ValueError with the remedy."""
    match = _ADDRESS.fullmatch(address)
    if match is None or int(match["port"]) > 65535:
        raise ValueError('write HOST:PORT with a port up to 65535, such as "127.0.0.1:9400" or "[::1]:9400"')
    return match["ipv6"] or match["host"], int(match["port"])


class HttpSettings(Section):
    model_config = ConfigDict(hide_input_in_errors=True)

    listen: str = "127.0.0.1:9400"
    tokens: dict[Name, SecretStr] = Field(default_factory=dict)
    """Each person's bearer token, by the name that the audit trail gives them."""
    public_read: bool | None = None
    """Whether reading needs no token. By default it needs none on loopback and one on any other address."""
    allowed_hosts: tuple[Name, ...] = ()
    """Host names that a monitor on loopback answers to besides its own, such as a reverse proxy's."""

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, address: str) -> str:
        split_address(address)
        return address

    @field_validator("tokens")
    @classmethod
    def _usable_and_personal(cls, tokens: dict[str, SecretStr]) -> dict[str, SecretStr]:
        owners: dict[str, str] = {}
        for name, token in tokens.items():
            if not _TOKEN.fullmatch(token.get_secret_value()):
                raise ValueError(
                    f'write the token of "{name}" in ASCII with no blanks; `openssl rand -hex 24` makes one'
                )
            owner = owners.setdefault(token.get_secret_value(), name)
            if owner != name:
                raise ValueError(f'"{owner}" and "{name}" have the same token; give each person their own')
        return tokens
