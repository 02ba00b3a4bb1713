"""Files of events, read whole or followed as they grow."""
