"""The `[curve.NAME]` sections."""

from typing import Literal

from pydantic import Field

from streamrisk.settings.fields import Name, Section


class CurveSettings(Section):
    kind: Literal["zero", "par"] = "zero"
    compounding: Literal["annual", "semiannual", "continuous"] = "annual"
    points: dict[str, Name] = Field(min_length=1)
    """Tenor to factor, quoted in percent."""
