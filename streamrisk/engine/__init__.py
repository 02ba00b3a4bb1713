"""The synchronous, deterministic core: events in; snapshots, alerts and changed state out."""
