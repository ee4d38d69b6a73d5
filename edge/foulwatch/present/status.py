"""`foulwatch status`: the gateway and its exchangers, as the state folder has them."""

import time
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from foulwatch import vocabulary as words
from foulwatch.present.digest import RECENT, Digest, cleaned_at
from foulwatch.present.display import Display
from foulwatch.present.terminal import QUALITY_STYLES, Line, advice_line, print_block, print_verdict
from foulwatch.present.verdict import Verdict, judge
from foulwatch.records import Event, Result
from foulwatch.site import Site
from foulwatch.site.clean import reading_units
from foulwatch.site.units import Unit
from foulwatch.store.status import current_advice, read_recent, read_status

if TYPE_CHECKING:  # the daemon's live page shows these lines too, and loads no rich
    from rich.console import Console

_EVENTS_IN_JSON = 3
_ON_A_SIDES_LINE = ("flow", "in", "out", "dp")


class Recent(NamedTuple):
    digest: Digest
    events: list[Event]  # oldest first

    def last(self, *kinds: str) -> Event | None:
        return next((event for event in reversed(self.events) if event.kind in kinds), None)


def _recent(site: Site) -> Iterator[Recent]:
    for name, records in read_recent(site, RECENT):
        digest = Digest(name, site.interval)
        for record in records:
            digest.add(record)
        yield Recent(digest, [record for record in records if isinstance(record, Event)])


def status_data(site: Site) -> dict[str, Any]:
    gateway = read_status(site)
    exchangers = {r.digest.name: _exchanger_data(r) for r in _recent(site)}
    for name, data in exchangers.items():
        if site.exchangers[name].advice:
            data["advice"] = current_advice(site, name, gateway["running"])
    return gateway | {"exchangers": exchangers}


def _exchanger_data(recent: Recent) -> dict[str, Any]:
    (digest, events), now = recent, time.time()
    result, verdict = digest.latest, judge(digest, Display(), now)
    cleaning = recent.last("cleaning", "cleaning_withdrawn")
    return {
        "age_s": None if result is None else round(now - result.time, 1),
        "stale": result is None or verdict.stale,
        "verdict": verdict.headline,
        "doubts": verdict.doubts,
        "result": result and result.to_message(),
        "cycle_changed": bool(cleaning and (not result or cleaning.time > result.time)),
        "alarms": {name: e and e.to_message() for name, e in sorted(digest.alarms.items())},
        "events": [event.to_message() for event in events[-_EVENTS_IN_JSON:]],
    }


def print_status(console: "Console", site: Site) -> None:
    display, gateway = Display.of(site), read_status(site)
    print_block(console, site.site, "bold", _gateway_lines(site, gateway))
    for recent in _recent(site):
        digest, now = recent.digest, time.time()
        verdict = judge(digest, display, now, is_running=gateway["running"])
        lines = exchanger_lines(site, recent, verdict, now, running=gateway["running"])
        console.print()
        print_verdict(console, digest, verdict, display, *lines)


def exchanger_lines(
    site: Site, recent: Recent, verdict: Verdict, now: float, *, running: bool
) -> Iterator[Line]:
    """What goes with a verdict, here and on the live page: readings, cycle, advice and alarms."""
    digest, display = recent.digest, Display.of(site)
    if result := digest.latest:
        yield from _result_lines(result, now, verdict.stale, display)
        yield from _reading_lines(result, reading_units(site.exchangers[digest.name]), display)
        yield from _standing_lines(recent, result, display)
    if site.exchangers[digest.name].advice:
        yield advice_line(current_advice(site, digest.name, running))
    yield from _alarm_lines(digest, display)


def _gateway_lines(site: Site, status: dict[str, Any]) -> Iterator[Line]:
    if status["running"]:
        yield Line("daemon", f"running, pid {status['pid']}", "green")
    else:
        yield Line("daemon", "not running", "red")
    if health := status["health"]:
        yield from _health_lines(health)
    if site.mqtt:
        yield Line("backlog", f"{status['backlog']:,} to send")
    if status["running"] and site.serve:
        yield Line("page", site.serve.http.url if site.serve.http else "")
        yield Line("registers", str(site.serve.modbus.listen) if site.serve.modbus else "")
    if status["dropped"]:
        yield Line("dropped", f"{status['dropped']:,} lost before they could be sent", "red")


def _health_lines(health: dict[str, Any]) -> Iterator[Line]:
    devices = health["polling"].get("devices", {})
    failing = {name: device for name, device in devices.items() if device["state"] != "ok"}
    for name, device in failing.items():
        yield Line("device", f"{name}: {device['last_error'] or device['state']}", "red")
    if not failing:
        yield Line("devices", "all answer", "green")
    if health["mqtt"]:
        yield from _broker_lines(health["mqtt"])
    yield from _store_lines(health["store"])
    if health["clock"]["jumps"]:
        yield Line("clock", f"last jumped by {health['clock']['last_jump_s']:+.0f} s", "yellow")


def _broker_lines(broker: dict[str, Any]) -> Iterator[Line]:
    if broker["connected"]:
        yield Line("broker", "connected", "green")
    else:
        yield Line("broker", f"not connected: {broker['error'] or 'still trying'}", "red")
    if broker["refused"]:
        yield Line("refused", f"{broker['refused']:,}, the last on {broker['last_refused']}", "red")
    if (node := broker.get("sparkplug")) and not node["born"]:
        yield Line(
            "sparkplug", node["error"] or "waiting for the broker or the primary host", "red"
        )
    for part in (broker, node or {}):
        for restriction in part.get("restrictions", ()):
            yield Line("broker", restriction, "yellow")


def _store_lines(store: dict[str, Any]) -> Iterator[Line]:
    if over_cap := store.get("over_cap"):
        yield Line("store", over_cap, "red")
    if store["ok"]:
        used, cap = store["size_bytes"] / 1e6, store["max_size_bytes"] / 1e6
        yield Line("store", f"{used:.1f} of {cap:g} MB")
    else:
        yield Line(
            "store", f"failing: {store['error']}; the values below are the last stored", "red"
        )


def _result_lines(result: Result, now: float, is_stale: bool, display: Display) -> Iterator[Line]:
    age = now - result.time
    when = f"{display.span(abs(age) / 3600)} {'ago' if age >= -1 else 'ahead of the clock'}"
    text = f"{display.moment(result.time, seconds=True)}, {when}: {result.quality}"
    if is_stale:
        yield Line("result", f"{text}, but NOT CURRENT", "red")
    else:
        yield Line("result", text, QUALITY_STYLES[result.quality])


def _reading_lines(result: Result, units: Mapping[str, Unit], display: Display) -> Iterator[Line]:
    """What the transmitters read, whatever the monitor made of it."""
    shown = {
        name: display.reading(unit, result.readings.get(name))
        for name, unit in units.items()
        if not name.endswith("_total")  # it is shown as the flow or the duty that it gives
    }
    for side in ("hot", "cold"):
        read = {part: shown.pop(f"{side}_{part}", None) for part in _ON_A_SIDES_LINE}
        named = {"pressure drop" if part == "dp" else part: text for part, text in read.items()}
        yield Line(side, ", ".join(f"{part} {text}" for part, text in named.items() if text))
    if "in_service" in result.readings and "in_service" in shown:
        shown["in_service"] = "on" if result.readings["in_service"] >= 0.5 else "off"
    yield Line("other", ", ".join(f"{words.SIGNALS[name]} {text}" for name, text in shown.items()))
    if result.duty is not None:
        yield Line("duty", display.quantity("power", result.duty))


def _standing_lines(recent: Recent, result: Result, display: Display) -> Iterator[Line]:
    """An event is told only while what it tells still holds."""
    if recent.digest.cleaning_since:
        return
    text = f"{result.cycle}, after {display.span(result.operating_h)} of running"
    cleaning = recent.last("cleaning", "cleaning_withdrawn")
    if cleaning and cleaning.kind == "cleaning":
        text += f"; cleaned on {display.moment(cleaned_at(cleaning))}"
        text += f": {note}" if (note := cleaning.details.get("note")) else ""
    yield Line("cycle", text)
    if faults := [cause for cause in result.diagnosis if cause != "fouling"]:
        told = recent.last("diagnosis")
        if told and faults[0] in told.details.get("diagnosis", ()):
            text = f"On {display.moment(told.time)}: {display.event(told)}"
        else:
            text = words.listed([words.diagnosis(cause) for cause in faults], "or")
        yield Line("diagnosis", text, "yellow")


def _alarm_lines(digest: Digest, display: Display) -> Iterator[Line]:
    for alarm, raised in sorted(digest.alarms.items()):
        since = f", since {display.moment(raised.time)}" if raised else ""
        yield Line("alarm", words.alarm(alarm) + since, "red")
    if digest.latest and not digest.alarms:
        yield Line("alarms", "none", "green")
