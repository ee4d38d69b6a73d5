"""Results out over MQTT: as JSON, and on request as plain values and Sparkplug B."""

from foulwatch.sinks.check import probe
from foulwatch.sinks.outbox import Outbox, StoredMessage
from foulwatch.sinks.publisher import Publisher

__all__ = ["Outbox", "Publisher", "StoredMessage", "probe"]
