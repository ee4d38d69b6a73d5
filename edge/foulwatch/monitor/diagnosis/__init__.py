"""Why K_f is falling. Cheap charts run on every result, and a pattern starts identification."""

from foulwatch.monitor.diagnosis.diagnostician import Diagnostician

__all__ = ["Diagnostician"]
