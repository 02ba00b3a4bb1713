"""The instrument types. Each is one module, listed in `registry`; `base` says what a type provides."""
