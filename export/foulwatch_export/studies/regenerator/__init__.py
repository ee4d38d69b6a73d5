"""Heat transfer in a regenerator's checker channel, and networks that learn it."""
