"""A wall's two film coefficients, from one thermocouple inside it."""
