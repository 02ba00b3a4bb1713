"""The config file's sections as validated, frozen models."""
