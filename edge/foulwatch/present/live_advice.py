"""The live advice as it is published: its fields, and what it says to the operator."""

from collections.abc import Iterator
from typing import Any, TextIO

from foulwatch.planning.advice.live import LiveAdvice
from foulwatch.present import Display, words
from foulwatch.records import iso_time
from foulwatch.results_csv import CsvWriter
from foulwatch.site import Exchanger, Site
from foulwatch.site.advice import SETTINGS
from foulwatch.site.clean import flow_unit

_FIGURES = ("in_use", "hot_out", "cold_out", "duty", "power", "saving", "saving_share", "notes")
FIELDS = (
    "time", "exchanger", "status", "reasons", "message", "valid_until", "since", *SETTINGS,
    *_FIGURES,
)  # fmt: skip
_VALID_LOOKS = 2  # a look may wait for a `good` result for as long again


def message_of(advice: LiveAdvice, site: Site) -> dict[str, Any]:
    """Ready for JSON."""
    exchanger = site.exchangers[advice.exchanger]
    assert exchanger.advice
    valid_s = _VALID_LOOKS * max(exchanger.advice.every, site.interval) + site.interval
    return {
        "time": iso_time(advice.time),
        "exchanger": advice.exchanger,
        "status": advice.status,
        "reasons": advice.reasons,
        "message": " ".join(map(words.sentence, _phrases(advice, exchanger, Display.of(site)))),
        "valid_until": iso_time(round(advice.time + valid_s)),
        "since": None if advice.since is None else iso_time(advice.since),
        **{name: advice.setting.get(name) for name in SETTINGS},
        **{name: getattr(advice, name) for name in _FIGURES},
    }


class AdviceLog:
    """Keeps each exchanger's `last` message, and writes every one to a CSV `stream`."""

    def __init__(self, site: Site, stream: TextIO | None) -> None:
        self._site, self._writer = site, CsvWriter(stream, FIELDS) if stream else None
        self.last: dict[str, dict[str, Any]] = {}

    def add(self, advice: LiveAdvice) -> None:
        self.last[advice.exchanger] = message = message_of(advice, self._site)
        if self._writer:
            self._writer.write(message)


def _phrases(advice: LiveAdvice, exchanger: Exchanger, display: Display) -> Iterator[str]:
    own = [words.advice(code) for code in advice.reasons if code.split(":")[0] in words.ADVICE]
    if advice.status == "withheld":
        yield f"no advice: {words.listed(own) or words.reasons(advice.reasons)}"
        return
    if own:
        yield f"no allowed setting meets the demand: even at the nearest, {words.listed(own)}"
    moves = [_setting(name, x, exchanger, display) for name, x in advice.setting.items()]
    yield f"{'keep' if advice.in_use else 'change to'} {words.listed(moves)}"
    outcome = f"that gives {words.listed(list(_outcomes(advice, exchanger, display)))}"
    if share := advice.saving_share:
        outcome += f", with {display.percent(abs(share))} {'less' if share > 0 else 'more'} power"
        if advice.saving is not None:
            outcome += f" ({display.quantity('shaft power', abs(advice.saving))})"
        outcome += " than now"
    yield outcome
    yield from map(words.advice, advice.notes)


def _setting(name: str, value: float, exchanger: Exchanger, display: Display) -> str:
    if name == "fans_running":
        return f"{words.counted(round(value), 'fan')} running"
    unit, speed = flow_unit(exchanger, SETTINGS[name]), exchanger.signals.fan_speed
    if name == "fan_speed" and speed:
        unit, value = speed.unit, value * speed.design_speed
    assert unit
    return f"a {words.SIGNALS[name]} of {display.reading(unit, value)}"


def _outcomes(advice: LiveAdvice, exchanger: Exchanger, display: Display) -> Iterator[str]:
    keys, signals = exchanger.advice, exchanger.signals
    for side in exchanger.sides:
        if getattr(keys, outlet := f"{side}_out"):
            thermometer = getattr(signals, outlet) or getattr(signals, f"{side}_in")
            yield f"a {side} outlet of {display.reading(thermometer.unit, getattr(advice, outlet))}"
    if keys and keys.duty:
        yield f"a duty of {display.quantity('power', advice.duty)}"
