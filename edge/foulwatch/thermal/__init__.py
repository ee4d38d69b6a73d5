"""Heat-exchanger physics as pure functions, in SI units."""
