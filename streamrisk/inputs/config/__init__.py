"""Reading the config: its file, the environment's overrides, and messages that name the line."""

from streamrisk.inputs.config.loading import load_settings, read_config, settings_from_dict

__all__ = ["load_settings", "read_config", "settings_from_dict"]
