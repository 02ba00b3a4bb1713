"""The `[[stress]]` sections."""

from datetime import date
from typing import Literal

from pydantic import Field

from streamrisk.settings.fields import Name, Section


class StressSettings(Section):
    name: Name
    shocks: dict[str, float] = Field(default_factory=dict)
    others: Literal["still", "conditional"] = "still"
    start: date | None = Field(None, alias="from")
    end: date | None = Field(None, alias="to")
