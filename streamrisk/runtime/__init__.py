"""The shell around the engine: sources, the state store, delivery and the async loop."""
