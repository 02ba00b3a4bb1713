"""The `[curve.NAME]` sections."""

import re
from typing import Literal

from pydantic import Field, field_validator

from streamrisk.settings.fields import Name, Section

_TENOR = re.compile(r"(\d+(?:\.\d+)?) ?(d|w|mo?|yr?)", re.IGNORECASE)
_UNITS_A_YEAR = {"d": 365.0, "w": 365 / 7, "m": 12.0, "y": 1.0}
_LONGEST_TENOR_YEARS = 100


def tenor_years(tenor: str) -> float:
    """Read `1D`, `2W`, `6M` or `10Y`. A year is 365 days and a month a twelfth of it."""
    match = _TENOR.fullmatch(tenor.strip())
    years = float(match[1]) / _UNITS_A_YEAR[match[2][0].lower()] if match else 0.0
    if not 0 < years <= _LONGEST_TENOR_YEARS:
        raise ValueError(
            f'"{tenor}" is not a tenor; write a number above zero with D, W, M or Y, such as "6M", '
            f'up to "{_LONGEST_TENOR_YEARS}Y"'
        )
    return years


class CurveSettings(Section):
    kind: Literal["zero", "par"] = "zero"
    compounding: Literal["annual", "semiannual", "continuous"] = "annual"
    points: dict[str, Name] = Field(min_length=1)
    """Tenor to factor, quoted in percent."""

    @field_validator("points")
    @classmethod
    def _distinct_tenors(cls, points: dict[str, str]) -> dict[str, str]:
        seen: dict[float, str] = {}
        for tenor in points:
            first = seen.setdefault(round(tenor_years(tenor), 9), tenor)
            if first != tenor:
                raise ValueError(f'"{first}" and "{tenor}" are the same tenor; keep one')
        return points
