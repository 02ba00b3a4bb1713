"""Several streams of events as one, in order of event time."""
