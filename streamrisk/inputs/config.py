"""From a config file, or a plain dict, to validated settings."""

import os
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from streamrisk.errors import InputError
from streamrisk.inputs.config_environment import apply_overrides
from streamrisk.inputs.config_lines import key_lines
from streamrisk.inputs.config_messages import Places, config_location, describe, lookup
from streamrisk.inputs.config_schema import Location, alternatives, annotation_at, child_of, item_of, keys_of
from streamrisk.inputs.suggestions import printable
from streamrisk.inputs.tables.encoding import detect_encoding
from streamrisk.inputs.tables.opening import unreadable
from streamrisk.settings import consistency
from streamrisk.settings.root import Settings

MAX_CONFIG_BYTES = 16 * 2**20


@dataclass(frozen=True)
class Config:
    """A config as far as it could be read. With problems, `settings` lacks the wrong keys or is None."""

    settings: Settings | None
    problems: tuple[str, ...]
    variables: tuple[str, ...] = ()
    """The names of the environment variables that override it."""

    def valid(self) -> Settings:
        if self.problems or self.settings is None:
            raise InputError(*self.problems)
        return self.settings


def load_settings(path: Path | str) -> Settings:
    """The file's settings, with absolute paths and the environment's overrides. Raises InputError."""
    return read_config(Path(path), os.environ).valid()


def settings_from_dict(config: Mapping[str, Any], folder: Path | None = None) -> Settings:
    """Settings from the keys of a config file. Needs no `history` and ignores the environment.

    Paths are relative to `folder`, or else to the working directory. Raises InputError.
    """
    return _validate(Places("settings", _normalized(config, Settings)), folder or Path.cwd(), []).valid()


def read_config(path: Path, environment: Mapping[str, str]) -> Config:
    """Raises InputError only if the file cannot be read as TOML."""
    document = _read_text(path)
    try:
        config, lines = _normalized(tomllib.loads(document), Settings), key_lines(document)
    except ValueError as error:
        raise InputError(_syntax_problem(path, document, str(error))) from None
    except RecursionError:
        raise InputError(f"{path}: lists or tables are nested too deeply; flatten them") from None
    variables, problems = apply_overrides(config, environment)
    places = Places(str(path), _normalized(config, Settings), lines, variables)
    if config.get("history", []) == []:
        remedy = 'name the table of daily closes at the top of the file: history = "history.csv"'
        problems.append(places.message(("history",), (), f"history is missing; {remedy}"))
    return _validate(places, path.absolute().parent, problems)


def _read_text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_CONFIG_BYTES + 1)
    except OSError as error:
        raise unreadable(path, error) from None
    if len(content) > MAX_CONFIG_BYTES:
        raise InputError(f"{path}: a config has at most {MAX_CONFIG_BYTES >> 20} MiB; name the TOML file")
    encoding = detect_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}:{line}: this is not Unicode text; save the file as UTF-8") from None
    return re.sub(r"\r+\n?", "\n", text.lstrip("\ufeff").rstrip("\x1a"))


def _syntax_problem(path: Path, document: str, message: str) -> str:
    """The line itself is not repeated, since it may hold a secret."""
    lines = document.split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", message)
    number = int(place[1]) if place and place[1] else len(lines)
    line, cause = lines[number - 1], message[: place.start()] if place else message
    if re.search("[“”‘’„]", line):
        remedy = 'replace the curly quotes with straight ones (")'
    elif "\xa0" in line:
        remedy = "replace the no-break spaces with plain ones"
    elif "\\" in line:
        remedy = "write a path with forward slashes, or in single quotes"
    elif "twice" in cause or "overwrite" in cause:
        remedy = "give each key and [section] once; a repeated entry starts with [[double brackets]]"
    else:
        remedy = 'write key = value, with text in quotes ("5m") and numbers plain (1_000_000, 0.99)'
    return f"{path}:{number}: this is not valid TOML ({cause}); {remedy}"


def _normalized(value: Any, annotation: Any) -> Any:
    """A copy in plain lists and dicts, with a lone item put in a list wherever a list belongs."""
    if item_of(annotation) and len(list(alternatives(annotation))) == 1:
        value = value if value is None or isinstance(value, list | tuple) else [value]
    if isinstance(value, list | tuple):
        return [_normalized(item, item_of(annotation)) for item in value]
    if isinstance(value, Mapping):
        return {str(key): _normalized(item, child_of(annotation, str(key))) for key, item in value.items()}
    if isinstance(value, str) and list(alternatives(annotation)) == [str]:
        return unicodedata.normalize("NFC", value)  # as names in tables are
    return value


def _validate(places: Places, folder: Path, problems: list[str]) -> Config:
    """Validate; then again without what was wrong, so that the rules across sections are checked too."""
    config = _normalized(places.config, Settings)
    problems += _misread_values(places, config, ())
    settings, wrong = None, []
    try:
        settings = Settings.model_validate(config)
    except ValidationError as failure:
        errors = failure.errors(include_url=False)
        wrong = [config_location(error) for error in errors]
        for error, location in zip(errors, wrong, strict=True):
            # A list whose items are all wrong is also called too short.
            if error["type"] != "too_short" or not lookup(config, location):
                problems.append(describe(error, places))
        settings = _without(config, wrong) or _only_tables(config)
    if settings is not None:
        for location, text in consistency.problems(settings):
            if not any(place[:2] == location[:2] for place in wrong):
                problems.append(places.message(location, location[:-1], text))
        settings = _with_absolute_paths(settings, folder)
    return Config(settings, tuple(dict.fromkeys(map(printable, problems))), tuple(places.variables.values()))


def _misread_values(places: Places, value: Any, location: Location) -> Iterator[str]:
    """What the models would take for something else: true for 1, and empty text for the present folder."""
    if isinstance(value, dict | list):
        for step, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _misread_values(places, item, (*location, step))
        return
    expected = list(alternatives(annotation_at(location)))
    if isinstance(value, bool) and expected in ([int], [float]):
        yield places.message(location, location, f"it is {str(value).lower()}; write a number")
    names_file = Path in expected or "path" in keys_of(annotation_at(location))
    if isinstance(value, str) and names_file and (not value.strip() or "\0" in value):
        yield places.message(location, location, "this is no path; name a file, or remove the key")


def _without(config: dict[str, Any], wrong: list[Location]) -> Settings | None:
    """The settings with defaults in place of the wrong values, if that is enough to make them valid."""
    for location in filter(None, wrong):
        section = lookup(config, location[:-1])
        if isinstance(section, dict):
            section.pop(location[-1], None)
    try:
        return Settings.model_validate(config)
    except ValidationError:
        return None


def _only_tables(config: dict[str, Any]) -> Settings | None:
    """Just what it takes to read the tables."""
    keys = ("history", "positions", "instruments", "covariance", "files")
    return _without({key: config[key] for key in keys if key in config}, [])


def _with_absolute_paths(value: Any, folder: Path) -> Any:
    if isinstance(value, Path):
        return folder / os.path.expanduser(value)  # noqa: PTH111  (Path's own raises for an unknown user)
    if isinstance(value, BaseModel):
        resolved = {name: _with_absolute_paths(item, folder) for name, item in value}
        return value.model_copy(
            update={name: resolved[name] for name, item in value if resolved[name] != item}
        )
    if isinstance(value, tuple):
        return tuple(_with_absolute_paths(item, folder) for item in value)
    if isinstance(value, dict):
        return {key: _with_absolute_paths(item, folder) for key, item in value.items()}
    return value
