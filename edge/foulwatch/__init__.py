"""foulwatch: a heat-exchanger fouling monitor. No Python name in it is public; see the README."""

__version__ = "0.1.0"
