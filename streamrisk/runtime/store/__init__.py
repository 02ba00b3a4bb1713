"""The durable state of a monitor."""
