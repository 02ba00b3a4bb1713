"""The `[[measure]]` sections."""

from typing import Literal

from pydantic import Field

from streamrisk.settings.fields import Name, Proportion, Section

MethodName = Literal[
    "normal", "student_t", "mixture", "delta_gamma", "historical", "age_weighted", "filtered", "evt", "monte_carlo"
]


class MeasureSettings(Section):
    name: Name
    kind: Literal["var", "es"] = "var"
    method: MethodName = "normal"
    confidence: Proportion = 0.99
    horizon_days: float = Field(1, gt=0)
    window: int = Field(500, ge=2)
    quantile: Literal["kth_worst", "lower", "linear"] = "kth_worst"
    decay: Proportion | None = None
