"""Overrides of the config by `STREAMRISK_SECTION__KEY` environment variables."""

import re
import tomllib
from collections.abc import Iterable, Mapping
from typing import Any

from streamrisk.inputs.config.schema import Location, child_of, holds_secret, item_of, keys_of, value_of
from streamrisk.settings.root import Settings
from streamrisk.wording import quoted, suggestion

PREFIX = "STREAMRISK_"


def apply_overrides(
    config: dict[str, Any], environment: Mapping[str, str]
) -> tuple[dict[Location, str], list[str]]:
    """Change `config` in place. Gives the variable behind each changed place, and the problems.

    An empty variable counts as unset. One that has no `__` and names no key belongs to something else, as
    the `STREAMRISK_PORT` that Kubernetes sets does.
    """
    origins, problems = {}, []
    for variable, text in sorted(environment.items()):
        parts = variable.removeprefix(PREFIX).split("__")
        if not variable.startswith(PREFIX) or not text:
            continue
        if len(parts) == 1 and _matching(parts[0], keys_of(Settings)) is None:
            continue
        try:
            origins[_override(config, parts, text)] = variable
        except ValueError as error:
            problems.append(f"{variable}: {error}")
    return origins, problems


def _spelling(name: object) -> str:
    """How a variable spells a name: `ops-slack` is OPS_SLACK."""
    return re.sub(r"[\W_]+", "_", str(name)).upper()


def _matching(part: str, names: Iterable[str]) -> str | None:
    return next((name for name in names if _spelling(name) == _spelling(part)), None)


def _override(config: dict[str, Any], parts: list[str], text: str) -> Location:
    node: Any = config
    annotation: Any = Settings
    location: Location = ()
    for depth, part in enumerate(parts, start=1):
        step = _step(node, annotation, part)
        annotation, location = child_of(annotation, step), (*location, step)
        if depth == len(parts):
            node[step] = _value(text, annotation)
        elif isinstance(step, int):
            node = node[step]
        elif item_of(annotation):
            node = node.setdefault(step, [])
        else:
            node = node.setdefault(step, {}) if keys_of(annotation) or value_of(annotation) else None
    return location


def _step(node: Any, annotation: Any, part: str) -> str | int:
    """The key or index that one part of a variable's name stands for."""
    if (keys := keys_of(annotation)) and isinstance(node, dict):
        if (key := _matching(part, keys)) is None:
            raise ValueError(f"unknown key {quoted(part)}; {suggestion(part, map(str.upper, keys))}")
        return key
    if value_of(annotation) and isinstance(node, dict):
        # Secrets are named after people and programs; other such tables after symbols and currencies.
        return _matching(part, node) or (part.lower() if holds_secret(annotation) else part)
    if "name" in keys_of(item_of(annotation)) and isinstance(node, list):
        names = [str(entry.get("name", "")) if isinstance(entry, dict) else "" for entry in node]
        if (name := _matching(part, names)) is not None:
            return names.index(name)
        remedy = suggestion(part, map(_spelling, names)) if names else "add the entry to the config"
        raise ValueError(f"the config has no entry named {quoted(part)} there; {remedy}")
    raise ValueError(f"the setting before {quoted(part)} has no keys; shorten the variable's name")


def _value(text: str, annotation: Any) -> object:
    """Text stays text for the models to convert. Lists and tables are written as in TOML."""
    is_list = item_of(annotation) is not None
    if (is_list or keys_of(annotation) or value_of(annotation)) and text.lstrip().startswith(("[", "{")):
        try:
            return tomllib.loads(f"value = {text}")["value"]
        except tomllib.TOMLDecodeError:
            raise ValueError('write it as in TOML, such as ["a", "b"] or { a = 1 }') from None
    return text
