"""How to find and read the user's tables."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from streamrisk.settings.fields import Name, Section

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]


class FileFormat(Section):
    """What settles a file that could be read in two ways. What is not set is told from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: DecimalMark | None = None
    date_order: DateOrder | None = None
    sheet: Name | None = None

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "a".encode(name or "ascii").decode(name or "ascii", "replace")
        except (LookupError, ValueError):
            raise ValueError('write an encoding such as "utf-8", "cp1252" or "shift_jis"') from None
        return name

    @field_validator("separator")
    @classmethod
    def _one_character(cls, separator: str | None) -> str | None:
        if separator is not None and (len(separator) != 1 or separator in '"\r\n\0' or separator.isalnum()):
            raise ValueError('write the one character between the cells, such as ";" or "\\t"')
        return separator

    def with_defaults(self, shared: "FileFormat") -> Self:
        """This format, with the shared one's values where it has none."""
        unset = [name for name in FileFormat.model_fields if getattr(self, name) is None]
        return self.model_copy(update={name: getattr(shared, name) for name in unset})


class TableOptions(FileFormat):
    columns: dict[Name, Name] = Field(default_factory=dict)
    """Our name for a column, to its header in the file."""


class TableFormat(FileFormat):
    """The `[files]` section: the format of every table, and what differs for one of them."""

    positions: TableOptions = TableOptions()
    instruments: TableOptions = TableOptions()
    covariance: FileFormat = FileFormat()
    events: FileFormat = FileFormat()


class HistoryFile(TableOptions):
    """Keys of `columns` other than `date`, `symbol` and `price` pick series and give them their symbols."""

    path: Path
    symbol: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _bare_path(cls, entry: object) -> object:
        return {"path": entry} if isinstance(entry, str | Path) else entry
