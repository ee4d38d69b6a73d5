"""A simulated plant and its transmitters. It shares no physics with the monitor."""
