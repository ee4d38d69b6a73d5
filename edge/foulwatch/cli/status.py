"""`foulwatch status`."""

import os
import sys
import textwrap
from collections.abc import Iterator
from typing import Any

from foulwatch.cli.common import JsonOption, SiteArgument, console, print_json
from foulwatch.report import words

_Line = tuple[str, str, str]  # label, text, style
_INDENT = 13
_QUALITY_STYLES = {"good": "green", "uncertain": "yellow", "bad": "red"}
_NO_DATE = {
    "warming_up": "no forecast yet: warming up",
    "beyond_horizon": "not in sight",
    "due": "due now",
}


def command(site_file: SiteArgument, as_json: JsonOption = False) -> None:
    """Show the latest values, alarms and backlog, from the gateway's own state.

    It needs no broker, and works whether or not the daemon runs.

    Example: `foulwatch status site.yaml`
    """
    from foulwatch.site import load_site
    from foulwatch.store.status import read_status

    status = read_status(load_site(site_file))
    if as_json:
        print_json(status)
        return
    _print_block(status["site"], _gateway_lines(status))
    for name, exchanger in status["exchangers"].items():
        print()
        _print_block(name, _exchanger_lines(exchanger))


def _print_block(title: str, lines: Iterator[_Line]) -> None:
    from rich.text import Text

    screen = console()
    # A pipe gets whole lines, which grep can find.
    width = screen.width if screen.is_terminal or "COLUMNS" in os.environ else sys.maxsize
    screen.print(title, style="bold")
    for label, text, style in lines:
        for part in textwrap.wrap(text, max(width - _INDENT, 10), break_on_hyphens=False):
            screen.print(Text.assemble(f"  {label}".ljust(_INDENT), (part, style)), soft_wrap=True)
            label = ""


def _gateway_lines(status: dict[str, Any]) -> Iterator[_Line]:
    if status["running"]:
        yield "daemon", f"running, pid {status['pid']}", "green"
    else:
        yield "daemon", "not running", "red"
    if health := status["health"]:
        yield from _health_lines(health)
    yield "backlog", f"{status['backlog']:,} to send", ""
    if status["dropped"]:
        yield "dropped", f"{status['dropped']:,} lost before they could be sent", "red"


def _health_lines(health: dict[str, Any]) -> Iterator[_Line]:
    devices, broker, store = health["polling"].get("devices", {}), health["mqtt"], health["store"]
    failing = {name: device for name, device in devices.items() if device["state"] != "ok"}
    for name, device in failing.items():
        yield "device", f"{name}: {device['last_error'] or device['state']}", "red"
    if not failing:
        yield "devices", "all answer", "green"
    if broker["connected"]:
        yield "broker", "connected", "green"
    else:
        yield "broker", f"not connected: {broker['error'] or 'still trying'}", "red"
    if broker["refused"]:
        yield "refused", f"{broker['refused']:,}, the last on {broker['last_refused']}", "red"
    if (node := broker.get("sparkplug")) and not node["born"]:
        yield "sparkplug", node["error"] or "waiting for the broker or the primary host", "red"
    for part in (broker, node or {}):
        for restriction in part.get("restrictions", ()):
            yield "broker", restriction, "yellow"
    if over_cap := store.get("over_cap"):
        yield "store", over_cap, "red"
    if store["ok"]:
        used, cap = store["size_bytes"] / 1e6, store["max_size_bytes"] / 1e6
        yield "store", f"{used:.1f} of {cap:g} MB", ""
    else:
        yield "store", f"failing: {store['error']}; the values below are the last stored", "red"
    if health["clock"]["jumps"]:
        yield "clock", f"last jumped by {health['clock']['last_jump_s']:+.0f} s", "yellow"


def _exchanger_lines(exchanger: dict[str, Any]) -> Iterator[_Line]:
    if result := exchanger["result"]:
        age = exchanger["age_s"]
        side = "ago" if age >= -1 else "ahead of the clock"
        when = f"{_to_second(result['time'])}, {_span(abs(age) / 3600)} {side}"
        stale = exchanger["stale"]
        yield "result", when + (": NOT CURRENT" if stale else ""), "red" if stale else ""
        yield from _result_lines(result)
        if exchanger["cycle_changed"]:
            yield "cleaning", "one was recorded or withdrawn after this result", "yellow"
        else:
            yield from _cycle_lines(result)
    else:
        yield "result", "none yet", "yellow"
    for alarm, raised in exchanger["alarms"].items():
        story = f", since {_to_second(raised['time'])}: {raised['message']}" if raised else ""
        yield "alarm", alarm + story, "red"
    if result and not exchanger["alarms"]:
        yield "alarms", "none", "green"
    told = [raised["message"] for raised in exchanger["alarms"].values() if raised]
    for event in exchanger["events"]:
        if event["message"] not in told:
            yield "event", f"{_to_second(event['time'])} {event['message']}", "dim"


def _result_lines(result: dict[str, Any]) -> Iterator[_Line]:
    reasons = f" ({', '.join(result['reasons'])})" if result["reasons"] else ""
    yield "quality", result["quality"] + reasons, _QUALITY_STYLES[result["quality"]]
    if result["k_f"] is not None:
        ratio = (
            "" if result["k_ratio"] is None else f", {words.percent(result['k_ratio'])} of clean"
        )
        low, high = result["k_f_low"], result["k_f_high"]
        bounds = "" if None in (low, high) else f" ({words.figure(low)} to {words.figure(high)})"
        k_f = f"{words.figure(result['k_f'])} W/m2K{bounds}"
        yield "K_f", f"{k_f}{ratio}, by {result['k_f_source']}", ""
    if result["r_f"] is not None:
        trend, limit = result["r_f_trend"], result["r_f_limit"]
        share = (
            f"; trend at {words.percent(trend / limit)} of the limit"
            if trend is not None and limit
            else ""
        )
        yield "R_f", f"{result['r_f']:.2e} m2K/W{share}", ""


def _cycle_lines(result: dict[str, Any]) -> Iterator[_Line]:
    yield "cleaning", _forecast(result), ""
    if result["forecast_doubt"]:
        yield "in doubt", ", ".join(result["forecast_doubt"]), "yellow"
    yield "cycle", f"{result['cycle']}, after {_span(result['operating_h'])} of running", ""
    if result["diagnosis"]:
        suspects = f" (suspects: {', '.join(result['suspects'])})" if result["suspects"] else ""
        yield "diagnosis", ", ".join(result["diagnosis"]) + suspects, ""


def _forecast(result: dict[str, Any]) -> str:
    median, low, high = (result[f"time_to_clean{part}_h"] for part in ("", "_low", "_high"))
    if result["forecast"] in _NO_DATE or median is None:
        return _NO_DATE.get(result["forecast"], "unknown")
    band = "" if None in (low, high) else f" ({words.span_range(low, high)})"
    date = f"; on {result['clean_by'][:10]} without a stop" if result["clean_by"] else ""
    return f"in {_span(median)} of running{band}, by {result['forecast']}{date}"


def _span(hours: float) -> str:
    return words.span(hours) if hours > 1 / 60 else f"{hours * 3600:.0f} s"


def _to_second(iso_time: str) -> str:
    return f"{iso_time[:19]}Z"
