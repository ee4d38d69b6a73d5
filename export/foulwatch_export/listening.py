"""Runs whole simulated plants through the monitor, and keeps what it would show each network."""

from collections.abc import Iterable, Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple, cast

from foulwatch.inference import coefficient, outlook
from foulwatch.inference.bundle import Bundle
from foulwatch.monitor import Monitor
from foulwatch.records import Result, Sample
from foulwatch.site import Site, parse_site
from foulwatch_sim import PlantLog, untidy_plant

ORDINARY_PLANTS, UNTIDY_PLANTS = 6, 60  # the first is of each kind
_SEEDS_PER_BUILD = 1000  # so that they stay under 10,000, from which the benchmarks draw


class Heard(NamedTuple):
    """One sample's result, and the features of each network that was asked."""

    result: Result
    ffnn: Mapping[str, float] | None
    lstm: Mapping[str, Any] | None


class _Listener:
    """Stands where a network would, keeps the features, and gives no answer."""

    def __init__(self, output: str) -> None:
        self.output = output
        self.heard: Mapping[str, Any] | None = None

    def in_domain(self, features: Mapping[str, Any]) -> bool:
        self.heard = features
        return False

    def run_rows(self, rows: list[Mapping[str, float]]) -> list[None]:
        self.heard = rows[-1]
        return [None] * len(rows)


class _Listeners(NamedTuple):
    ffnn: _Listener
    lstm: _Listener
    id: str = "none"


def listen(site: Site, name: str, samples: Iterable[Sample]) -> Iterator[Heard]:
    ears = _Listeners(_Listener(coefficient.OUTPUT), _Listener(outlook.OUTPUT))
    monitor = Monitor(site, name, cast("Bundle", ears))
    for sample in samples:
        ears.ffnn.heard = ears.lstm.heard = None
        (result,) = (*monitor.feed(sample).results, *monitor.flush().results)
        yield Heard(result, ears.ffnn.heard, ears.lstm.heard)


@cache
def ordinary_plants(seed: int, count: int) -> list[tuple[PlantLog, list[Heard]]]:
    """So many of each kind whose fouling can be seen. Both networks learn from the one run."""
    from foulwatch_sim.ordinary import KINDS, ordinary_plant  # only `make models` needs CoolProp

    kinds = [name for name, kind in KINDS.items() if kind.shows_fouling]
    logs = (ordinary_plant(kind, n, short=True) for kind in kinds for n in _seeds(seed, count))
    return list(map(_run, logs))


def untidy_plants(seed: int, count: int) -> list[tuple[PlantLog, list[Heard]]]:
    return [_run(untidy_plant(number)) for number in _seeds(seed, count)]


def _seeds(seed: int, count: int) -> range:
    return range(seed * _SEEDS_PER_BUILD, seed * _SEEDS_PER_BUILD + count)


def _run(log: PlantLog) -> tuple[PlantLog, list[Heard]]:
    return log, list(listen(parse_site(log.site), log.name, log.samples()))
