"""The `[retention]` section: how long the state store keeps things, in calendar days."""

from pydantic import Field

from streamrisk.settings.fields import Section


class RetentionSettings(Section):
    trade_days: int = Field(35, ge=1)
    history_days: int = Field(3660, ge=400)
    """Returns observed live, and backtest records."""
