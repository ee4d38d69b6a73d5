"""Drives one monitor per exchanger over a log."""

from collections.abc import Iterable, Iterator

from foulwatch.inference.bundle import Bundle
from foulwatch.monitor import Monitor
from foulwatch.records import Event, Result, Sample
from foulwatch.site import Site


def replay(
    site: Site, log: Iterable[tuple[str, Sample]], models: Bundle | None
) -> Iterator[Result | Event]:
    """What the daemon would have stored, had it polled these samples from a fresh start."""
    monitors = {name: Monitor(site, name, models) for name in site.exchangers}
    for name, sample in log:
        results, events = monitors[name].feed(sample)
        yield from results
        yield from events
    for monitor in monitors.values():
        results, events = monitor.flush()
        yield from results
        yield from events
