"""Operating advice: other flows, tried on the exchanger as the monitor last found it."""
