"""From what the monitor has learned to a decision: how to run an exchanger, and when to clean."""
