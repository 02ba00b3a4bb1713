"""Reading what users supply: the config, tables and events."""
