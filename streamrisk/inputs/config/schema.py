"""What the settings models expect at each place of a config."""

from collections.abc import Iterator, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any, TypeAlias, Union, get_args, get_origin

from pydantic import BaseModel, SecretBytes, SecretStr

from streamrisk.settings.root import Settings

Location: TypeAlias = tuple[str | int, ...]
"""Keys as the config spells them, and indexes into lists."""


def alternatives(annotation: Any) -> Iterator[Any]:
    """The types that an annotation allows, without None and without their constraints."""
    if get_origin(annotation) is Annotated:
        yield from alternatives(get_args(annotation)[0])
    elif get_origin(annotation) in (Union, UnionType):
        for option in get_args(annotation):
            yield from alternatives(option)
    elif annotation is not NoneType:
        yield annotation


def keys_of(annotation: Any) -> dict[str, Any]:
    """The keys of a section with their annotations; empty for anything else."""
    return {
        field.alias or name: field.annotation
        for option in alternatives(annotation)
        if isinstance(option, type) and issubclass(option, BaseModel)
        for name, field in option.model_fields.items()
    }


def item_of(annotation: Any) -> Any:
    """The annotation of a list's items, or None."""
    lists = (option for option in alternatives(annotation) if get_origin(option) in (tuple, list))
    return next((get_args(option)[0] for option in lists), None)


def value_of(annotation: Any) -> Any:
    """The annotation of the values of a table whose keys the user chooses, or None."""
    tables = (option for option in alternatives(annotation) if get_origin(option) in (dict, Mapping))
    return next((get_args(option)[1] for option in tables), None)


def child_of(annotation: Any, step: str | int) -> Any:
    if isinstance(step, int):
        return item_of(annotation)
    return keys_of(annotation).get(step) or value_of(annotation)


def annotation_at(location: Location) -> Any:
    """None where the models know no such place."""
    annotation: Any = Settings
    for step in location:
        annotation = child_of(annotation, step)
    return annotation


def holds_secret(annotation: Any) -> bool:
    """Whether it is a secret or has one anywhere within."""
    if any(option in (SecretStr, SecretBytes) for option in alternatives(annotation)):
        return True
    children = (*keys_of(annotation).values(), item_of(annotation), value_of(annotation))
    return any(holds_secret(child) for child in children if child is not None)


def all_keys(annotation: Any = Settings, path: tuple[str, ...] = ()) -> Iterator[tuple[str, ...]]:
    """The path of every key of the fixed sections, outermost first."""
    keys = keys_of(item_of(annotation) or annotation)
    yield from ((*path, key) for key in keys)
    for key, child in keys.items():
        yield from all_keys(child, (*path, key))
