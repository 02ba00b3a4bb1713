"""A simulated firm and market for the demo, the starter project and `feed`. Every figure is invented."""
