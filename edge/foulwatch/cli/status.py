"""`foulwatch status`."""

from collections.abc import Iterator
from typing import Any

from foulwatch.cli.common import JsonOption, SiteArgument, console, print_json

_Line = tuple[str, str, str]  # label, text, style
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
    from rich.table import Table
    from rich.text import Text

    table = Table.grid(padding=(0, 2))
    table.add_column(no_wrap=True)
    table.add_column(overflow="fold")
    for label, text, style in lines:
        table.add_row(f"  {label}", Text(text, style))
    console().print(Text(title, "bold"), table)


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
        when = f"{result['time']}, {_span(abs(age))} {'ago' if age >= -1 else 'ahead of the clock'}"
        stale = exchanger["stale"]
        yield "result", when + (": NOT CURRENT" if stale else ""), "red" if stale else ""
        yield from _result_lines(result)
    else:
        yield "result", "none yet", "yellow"
    if event := exchanger["last_event"]:
        yield "last event", f"{event['time']} {event['message']}", ""


def _result_lines(result: dict[str, Any]) -> Iterator[_Line]:
    reasons = f" ({', '.join(result['reasons'])})" if result["reasons"] else ""
    yield "quality", result["quality"] + reasons, _QUALITY_STYLES[result["quality"]]
    if result["k_f"] is not None:
        ratio = "" if result["k_ratio"] is None else f", {result['k_ratio']:.0%} of clean"
        yield "K_f", f"{result['k_f']:.5g} W/m2K{ratio}", ""
    if result["r_f"] is not None:
        trend, limit = result["r_f_trend"], result["r_f_limit"]
        share = (
            f"; trend at {trend / limit:.0%} of the limit" if trend is not None and limit else ""
        )
        yield "R_f", f"{result['r_f']:.2e} m2K/W{share}", ""
    yield "cleaning", _forecast(result), ""
    yield "cycle", f"{result['cycle']}, after {_span(result['operating_h'] * 3600)} of running", ""
    yield "alarms", ", ".join(result["alarms"]) or "none", "red" if result["alarms"] else ""
    if result["diagnosis"]:
        yield "diagnosis", ", ".join(result["diagnosis"]), ""


def _forecast(result: dict[str, Any]) -> str:
    median, low, high = (result[f"time_to_clean{part}_h"] for part in ("", "_low", "_high"))
    if result["forecast"] in _NO_DATE or median is None:
        return _NO_DATE.get(result["forecast"], "unknown")
    band = "" if None in (low, high) else f" ({_span(low * 3600)} to {_span(high * 3600)})"
    return f"in {_span(median * 3600)} of running{band}, by {result['forecast']}"


def _span(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}" if size > 60 else f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"
