"""The project that `streamrisk init` writes: the demo's simulated firm, as files."""
