"""Drives one monitor per exchanger over a log."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import islice

from foulwatch.inference.bundle import Bundle
from foulwatch.monitor import Monitor
from foulwatch.records import Event, Result, Sample
from foulwatch.site import Site

# Reading, monitoring and writing take turns by the batch, which keeps each in the CPU's caches.
_BATCH = 256


def replay(
    site: Site,
    log: Iterable[tuple[str, Sample]],
    models: Bundle | None,
    monitors: Mapping[str, Monitor] | None = None,
) -> Iterator[Result | Event]:
    """What the daemon would have stored, had it polled these samples from a fresh start. A caller
    that will ask the `monitors` what they have learned gives its own."""
    monitors = monitors or {name: Monitor(site, name, models) for name in site.exchangers}
    rows = iter(log)
    while batch := list(islice(rows, _BATCH)):
        own: dict[str, list[Sample]] = {}
        for name, sample in batch:
            own.setdefault(name, []).append(sample)
        outputs = {name: iter(monitors[name].feed_all(samples)) for name, samples in own.items()}
        for name, _ in batch:
            results, events = next(outputs[name])
            yield from results
            yield from events
    for monitor in monitors.values():
        results, events = monitor.flush()
        yield from results
        yield from events
