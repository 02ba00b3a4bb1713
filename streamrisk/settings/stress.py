"""The `[[stress]]` sections."""

from datetime import date
from typing import Literal, Self

from pydantic import Field, model_validator

from streamrisk.settings.fields import Name, Section


class StressSettings(Section):
    """Either stated `shocks`, or the moves from the close on `from` to the close on `to`."""

    name: Name
    shocks: dict[Name, float] = Field(default_factory=dict)
    """A simple return for a relative factor, a difference for an absolute one."""
    others: Literal["still", "conditional"] = "still"
    start: date | None = Field(None, alias="from")
    end: date | None = Field(None, alias="to")

    @model_validator(mode="after")
    def _one_scenario(self) -> Self:
        if self.start is None and self.end is None:
            if not self.shocks:
                raise ValueError("give shocks, such as shocks = { SPX = -0.20 }, or both from and to")
        elif self.shocks:
            raise ValueError("give either shocks or from and to, not both")
        elif self.start is None or self.end is None:
            raise ValueError("give both from and to")
        elif self.start >= self.end:
            raise ValueError("make from earlier than to: the stress is the move between their closes")
        return self
