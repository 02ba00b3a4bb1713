"""Programs for working on streamrisk, which are not installed with it."""
