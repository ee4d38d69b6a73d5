"""`/metrics`: the board, in Prometheus's names and base units.

What is not known has no sample, so that no graph or rule takes an old number for a new one.
"""

from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from foulwatch import __version__
from foulwatch.present.digest import is_at_rest
from foulwatch.records import RESULT_UNITS
from foulwatch.serve.board import STANDINGS, Board, State

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_K, _R = "watts_per_square_meter_kelvin", "square_meter_kelvin_per_watt"
_FIGURES = {
    "k_f": (f"k_f_{_K}", "Heat-transfer coefficient K_f."),
    "k_0": (f"k_0_{_K}", "Clean coefficient at the present load."),
    "k_ratio": ("k_ratio", "K_f over the clean coefficient."),
    "r_f": (f"r_f_{_R}", "Fouling resistance R_f."),
    "r_f_trend": (f"r_f_trend_{_R}", "R_f without scatter, which drives the alarms."),
    "r_f_limit": (f"r_f_limit_{_R}", "The limit, as a resistance."),
    "time_to_clean_h": ("time_to_clean_seconds", "Running time until the limit: the median."),
    "time_to_clean_low_h": ("time_to_clean_low_seconds", "The limit is later, 9 times in 10."),
    "time_to_clean_high_h": ("time_to_clean_high_seconds", "The limit is sooner, 9 times in 10."),
    "duty": ("duty_watts", "Heat transferred."),
    "duty_lost": ("duty_lost_watts", "Heat that the deposit holds back."),
    "imbalance": ("imbalance_ratio", "Hot less cold duty, over their mean."),
    "operating_h": ("operating_seconds", "Running time since the last cleaning."),
    "cycle": ("cycle", "Cleaning cycles seen, from 1."),
}
_ALWAYS_TOLD = ("clean_soon", "clean_due")


class Metrics(Collector):
    def __init__(self, board: Board) -> None:
        self._board = board
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def text(self) -> bytes:
        return generate_latest(self._registry)

    def collect(self) -> Iterator[Metric]:
        board = self._board
        states = {name: board.state(name) for name in board.site.exchangers}
        about = {(board.site.site, __version__): 1}
        yield _gauge("info", "The site's name, and the release.", about, "site", "version")
        yield _gauge("healthy", "1 while /healthz finds nothing wrong.", {(): not board.problems()})
        yield from _figures(states)
        yield from _standing(states)
        if health := board.health:
            yield from _gateway(health)


def _gauge(
    name: str, meaning: str, values: Mapping[Any, float | None], *labels: str
) -> GaugeMetricFamily:
    """`values` are by their labels."""
    family = GaugeMetricFamily(f"foulwatch_{name}", meaning, labels=labels)
    for key, value in values.items():
        if value is not None:
            family.add_metric([key] if isinstance(key, str) else key, value)
    return family


def _figures(states: Mapping[str, State]) -> Iterator[Metric]:
    for field, (name, meaning) in _FIGURES.items():
        size = 3600 if RESULT_UNITS.get(field) == "h" else 1
        figures = {exchanger: state.figure(field) for exchanger, state in states.items()}
        values = {exchanger: value and value * size for exchanger, value in figures.items()}
        yield _gauge(name, meaning, values, "exchanger")


def _standing(states: Mapping[str, State]) -> Iterator[Metric]:
    every = states.items()
    current = {name: state.current for name, state in every if state.current}
    qualities = {(n, word): s.standing == word for n, s in every for word in STANDINGS}
    yield _gauge("quality", "1 for the result's quality.", qualities, "exchanger", "quality")
    ages = {name: state.age_s for name, state in every}
    yield _gauge("result_age_seconds", "Age of the newest result.", ages, "exchanger")
    resting = {name: is_at_rest(result) for name, result in current.items()}
    yield _gauge("at_rest", "1 if stopped, idling or out of service.", resting, "exchanger")
    alarms = {(n, a): a in s.alarms for n, s in every for a in (*_ALWAYS_TOLD, *s.alarms)}
    yield _gauge("alarm", "1 while the alarm stands.", alarms, "exchanger", "alarm")
    doubts = {(n, doubt): 1 for n, r in current.items() for doubt in r.forecast_doubt}
    yield _gauge("forecast_doubt", "A reason to doubt the forecast.", doubts, "exchanger", "doubt")
    causes = {(n, cause): 1 for n, r in current.items() for cause in r.diagnosis[:1]}
    yield _gauge("diagnosis", "The most likely cause.", causes, "exchanger", "cause")


def _gateway(health: Mapping[str, Any]) -> Iterator[Metric]:
    polling, broker, store = health["polling"], health["mqtt"], health["store"]
    answers = {name: own["state"] == "ok" for name, own in polling.get("devices", {}).items()}
    yield _gauge("device_up", "1 while the device answers.", answers, "device")
    gauges = {
        "broker_up": ("1 while the MQTT broker is connected.", broker and broker["connected"]),
        "backlog_messages": ("Waiting for the broker.", max(health["backlog"].values(), default=0)),
        "store_size_bytes": ("Size of the stored history.", store["size_bytes"]),
        "disk_free_bytes": ("Room left on the state folder's disk.", health["disk"]["free_bytes"]),
    }
    for name, (meaning, value) in gauges.items():
        yield _gauge(name, meaning, {(): value})
    counters = {
        "missed_polls": ("Polls that were not made in time.", polling.get("missed_polls", 0)),
        "poll_errors": ("Requests to devices that failed.", polling.get("poll_errors", 0)),
        "dropped_messages": ("Messages that left the store unsent.", health["dropped"]),
    }
    for name, (meaning, value) in counters.items():
        yield CounterMetricFamily(f"foulwatch_{name}", meaning, value)
