"""The commented site file that `init` writes."""

import json
import re

from foulwatch.commissioning import answers as read
from foulwatch.commissioning.answers import Answers
from foulwatch.commissioning.scan import endpoint_key
from foulwatch.site.fields import topic_name

_BYPASS = {"side": "cold", "outlet": "mixed", "flow": "total"}
_PLACES = {
    None: """\
    # address counts from 0, as on the wire: a manual's 40001 is table: holding, address: 0.
    # type: int16, uint16, int32, uint32, int64, uint64, float32 or float64.
    # order: ABCD, CDAB, BADC or DCBA. The value is the raw number times scale, plus offset.
    # For a 4-20 mA card's counts: raw_range: [4000, 20000], range: [0, 150], and no scale.""",
    "node": """\
    # `foulwatch scan` lists the server's nodes. max_age: 1 h bounds the age of one's value.""",
    "topic": """\
    # For a JSON message, add path: data.value, and time_path: ts if it holds its own time.""",
}


def site_text(answers: Answers) -> str:
    """An empty answer leaves its key out. Raises ValueError for an answer that has no form."""
    tag, kind = answers["exchanger"], read.arrangement(answers)
    name = topic_name(tag) if re.search(r"[/+#]|^\$|.{65}", tag) else tag
    description = answers["description"] or (tag if name != tag else "")
    shells = f"\n    shells: {_yaml(kind['shells'])}  # alike, and in series" * bool(kind["shells"])
    clean = {"k": answers["clean_k"]} if answers["clean_k"] else {}
    display = {key: answers[key] for key in ("units", "time_zone") if answers[key]}
    return f"""\
# foulwatch site file. After each change, run `foulwatch check` on it.
version: 1
site: {_yaml(answers["site"])}  # names this gateway in topics; unique on the broker
state_dir: state  # history and the forecast's memory; paths are relative to this file
poll: 1 s  # how often the transmitters are read
interval: {_yaml(answers["interval"])}  # readings are pooled into one result per interval
# What people read on screens and in reports. MQTT, CSV and JSON are always in SI and UTC.
{_optional("display", display, {"units": "us", "time_zone": "America/Chicago"})}

{_devices(answers)}

{_mqtt(answers["mqtt"])}
# serve: {{http: "127.0.0.1:8080"}}  # a live page for a browser

exchangers:
  {_yaml(name or tag)}:  # its name in topics
    {_optional("description", description, "E-101A/B, crude preheater")}
    area: {_yaml(answers["area"])}
    arrangement: {kind["arrangement"]}  # counterflow, parallel, shell_and_tube or crossflow{shells}
    trust: both  # hot or cold takes the duty from that side alone
    # design_in and design_out are the data sheet's temperatures.
    hot: {_yaml(read.side(answers, "hot"))}
    cold: {_yaml(read.side(answers, "cold"))}
    # A line round one side, and whether that side's outlet and flow are the exchanger's own.
    {_optional("bypass", read.bypass(answers), _BYPASS)}
    # A temperature controller: the outlet that it holds, and where its valve is.
    {_optional("control", read.control(answers), {"holds": "cold_out", "valve": "hot"})}
    # K when clean, at the design flows. Without it, it is learned after a cleaning.
    {_optional("clean", clean, {"k": "2480 W/m2K"})}
    # Cleaning is due at the first of: a fouling resistance (r_f), a share of the clean K (k_ratio),
    # and at design conditions hot_dp, cold_dp, hot_out, cold_out or duty.
    limit: {_yaml(read.limit(answers))}
    {_optional("last_cleaned", answers["last_cleaned"], "2026-10-01")}
    {_optional("usual_cycle", answers["usual_cycle"], "6 weeks")}
    # With prices, the report tells what fouling costs, and when a cleaning pays.
    # cost: {{energy_price: 35 EUR/MWh, cleaning: 4000 EUR, downtime: 8 h}}
{_PLACES[read.tag_key(answers)]}
    # column: TI-101 names a signal's column in a log; accuracy: 0.2 K is the data sheet's ±.
    # valid: [0, 150] refuses readings outside it. hot_dp, cold_dp and in_service may be added.
    signals:
{_signals(answers)}
"""


def _yaml(value: object) -> str:
    """On one line, without empty keys, and quoted wherever YAML could take text for more."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_yaml(k)}: {_yaml(v)}" for k, v in value.items() if v) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_yaml, value)) + "]"
    text = str(value)
    plain = re.fullmatch(r"(?:[\w/]|-\d)[\w ./%°+-]*", text) and text.lower() != "null"
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())


def _optional(key: str, value: object, example: object) -> str:
    return f"{key}: {_yaml(value)}" if value else f"# {key}: {_yaml(example)}"


def _devices(answers: Answers) -> str:
    if not answers["device"]:
        return """\
# To go live, name the devices here, and give each signal its device and address.
# devices:
#   plc: {tcp: "192.168.1.10:502", unit_id: 1}"""
    if read.tag_key(answers) == "node":
        return f"""\
devices:  # also in opcua: username, password_file, cert, key, server_cert, timeout, max_age
  plant: {_yaml({"opcua": {"url": answers["device"]}})}"""
    if read.tag_key(answers) == "topic":
        return f"""\
devices:  # also in mqtt: username, password_file, tls, max_age
  plant: {_yaml({"mqtt": _broker(answers["device"])})}"""
    keys = {key: answers[key] for key in ("framer", "baud", "parity", "unit_id")}
    return f"""\
devices:  # also: timeout, connect_pause, request_pause, merge, max_registers, max_gap
  plc: {_yaml({endpoint_key(answers["device"]): answers["device"], **keys})}"""


def _mqtt(broker: str) -> str:
    if not broker:
        return "# mqtt: {host: 127.0.0.1, port: 1883}  # the broker that results go to"
    return f"mqtt: {_yaml(_broker(broker))}"


def _broker(broker: str) -> dict[str, str]:
    match = re.fullmatch(r"(?:mqtt://|tcp://)?([\w.-]+|\[[0-9a-fA-F:]+\])(?::(\w+))?", broker)
    if not match:
        raise ValueError("write the broker as HOST or HOST:PORT, such as 192.168.1.5:1883")
    return {"host": match[1].strip("[]"), "port": match[2] or "1883"}


def _signals(answers: Answers) -> str:
    if key := read.tag_key(answers):
        places = read.tags(answers, key)
    else:
        places = read.registers(answers) if answers["device"] else {}
    remarks = {"hot_pressure": "  # after the control valve, not in the header"}
    return "\n".join(
        f"      {name}: {_yaml(keys | places.get(name, {}))}{remarks.get(name, '')}"
        for name, keys in read.signals(answers).items()
    )
