"""Results out over MQTT: as JSON, and on request as plain values and Sparkplug B."""

from foulwatch.sinks.outbox import Outbox, StoredMessage
from foulwatch.sinks.publisher import Publisher
from foulwatch.site import Site

__all__ = ["Outbox", "Publisher", "StoredMessage", "probe"]


def probe(site: Site) -> list[str]:
    """Tests the broker: see `check.probe`, which is kept out of the daemon's memory."""
    from foulwatch.sinks import check

    return check.probe(site)
