"""Drives one monitor per exchanger over a log."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import islice
from typing import TYPE_CHECKING

from foulwatch.inference.bundle import Bundle
from foulwatch.monitor import Monitor
from foulwatch.monitor.monitor import Output
from foulwatch.records import Event, Result, Sample
from foulwatch.site import Site

if TYPE_CHECKING:
    from foulwatch.planning.advice.live import Adviser, LiveAdvice

# Reading, monitoring and writing take turns by the batch, which keeps each in the CPU's caches.
_BATCH = 256


def replay(
    site: Site,
    log: Iterable[tuple[str, Sample]],
    models: Bundle | None,
    monitors: Mapping[str, Monitor] | None = None,
    on_advice: "Callable[[LiveAdvice], None] | None" = None,
) -> Iterator[Result | Event]:
    """What the daemon would have stored, had it polled these samples from a fresh start. A caller
    that will ask the `monitors` what they have learned gives its own."""
    monitors = monitors or {name: Monitor(site, name, models) for name in site.exchangers}
    advisers: dict[str, Adviser] = {}
    if on_advice and any(exchanger.advice for exchanger in site.exchangers.values()):
        from foulwatch.planning.advice.live import advisers_of

        advisers = advisers_of(site)

    def advised(name: str, output: Output) -> Output:
        for result in output.results if name in advisers else ():
            if (advice := advisers[name].feed(result, monitors[name])) and on_advice:
                on_advice(advice)
        return output

    def outputs_of(name: str, samples: list[Sample]) -> Iterator[Output]:
        if name in advisers:  # one by one, or the advice would know the batch's future
            return (advised(name, monitors[name].feed(sample)) for sample in samples)
        return iter(monitors[name].feed_all(samples))

    rows = iter(log)
    while batch := list(islice(rows, _BATCH)):
        own: dict[str, list[Sample]] = {}
        for name, sample in batch:
            own.setdefault(name, []).append(sample)
        outputs = {name: outputs_of(name, samples) for name, samples in own.items()}
        for name, _ in batch:
            results, events = next(outputs[name])
            yield from results
            yield from events
    for name, monitor in monitors.items():
        results, events = advised(name, monitor.flush())
        yield from results
        yield from events
