"""The commented site file that `init` writes, from answers that are still plain text."""

import json
import re
from collections.abc import Mapping
from itertools import pairwise

from foulwatch.commissioning.endpoint import endpoint_key
from foulwatch.records import BALANCE_SIGNALS
from foulwatch.site.devices import FORMATS, parse_address

Answers = Mapping[str, str]


def site_text(answers: Answers) -> str:
    """An empty answer leaves its key out. Raises ValueError for an answer that has no form."""
    quoted = {key: _scalar(text) for key, text in answers.items()}
    return f"""\
# foulwatch site file. After each change, run `foulwatch check` on it.
version: 1
site: {quoted["site"]}  # names this gateway in topics; unique on the broker
state_dir: state  # history and the forecast's memory; paths are relative to this file
poll: 1 s  # how often the transmitters are read
interval: {quoted["interval"]}  # readings are pooled into one result per interval

{_devices(answers)}

{_mqtt(answers["mqtt"])}

exchangers:
  {quoted["exchanger"]}:
    area: {quoted["area"]}
    arrangement: {quoted["arrangement"]}  # counterflow, parallel, shell_and_tube or crossflow
    trust: both  # hot or cold takes the duty from that side alone
    hot: {_side(answers, "hot")}
    cold: {_side(answers, "cold")}
    # K when clean, at the design flows. Without it, it is learned after a cleaning.
    {_optional("clean: {{k: {}}}", answers["clean_k"], "2480 W/m2K")}
    # Cleaning is due at this fouling resistance (r_f), or share of the clean K (k_ratio).
    limit: {{{"r_f" if "/" in answers["limit"] else "k_ratio"}: {quoted["limit"]}}}
    {_optional("last_cleaned: {}", answers["last_cleaned"], "2026-10-01T06:00:00Z")}
    # address counts from 0, as on the wire: a manual's 40001 is table: holding, address: 0.
    # type: int16, uint16, int32, uint32, int64, uint64, float32 or float64.
    # order: ABCD, CDAB, BADC or DCBA. The value is the raw number times scale, plus offset.
    # column: TI-101 names a signal's column in a log; accuracy: 0.2 K is the data sheet's ±.
    # valid: [0, 150] refuses readings outside it. hot_dp and cold_dp may be added.
    signals:
{_signals(answers)}
"""


def changes_phase(answers: Answers, side: str) -> bool:
    return answers[f"{side}_fluid"].lower() in ("condensing", "boiling")


def signal_names(answers: Answers) -> list[str]:
    """A side that condenses or boils has only its saturation temperature."""
    return [
        name
        for name in BALANCE_SIGNALS
        if name.endswith("_in") or not changes_phase(answers, name.partition("_")[0])
    ]


def consecutive_addresses(answers: Answers) -> str:
    return ",".join(str(_width(answers) * n) for n in range(len(signal_names(answers))))


def _width(answers: Answers) -> int:
    sizes = {str(name): layout.size for name, layout in FORMATS.items()}
    return sizes.get(answers["type"].lower(), 4) // 2


def _scalar(text: str) -> str:
    """Quoted wherever YAML could take it for anything but text."""
    plain = re.fullmatch(r"[\w/][\w ./%°+-]*", text) and text.lower() != "null"
    return text if plain else json.dumps(text, ensure_ascii=not text.isprintable())


def _mapping(keys: Answers) -> str:
    return "{" + ", ".join(f"{key}: {_scalar(text)}" for key, text in keys.items() if text) + "}"


def _optional(line: str, answer: str, example: str) -> str:
    return line.format(_scalar(answer)) if answer else "# " + line.format(example)


def _devices(answers: Answers) -> str:
    if not answers["device"]:
        return """\
# To go live, name the devices here, and give each signal its device and address.
# devices:
#   plc: {tcp: "192.168.1.10:502", unit_id: 1}"""
    keys = {key: answers[key] for key in ("framer", "baud", "parity", "unit_id")}
    return f"""\
devices:  # also: timeout, connect_pause, request_pause, merge, max_registers, max_gap
  plc: {_mapping({endpoint_key(answers["device"]): answers["device"], **keys})}"""


def _mqtt(broker: str) -> str:
    if not broker:
        return "# mqtt: {host: 127.0.0.1, port: 1883}  # the broker that results go to"
    match = re.fullmatch(r"([\w.-]+|\[[0-9a-fA-F:]+\])(?::(\w+))?", broker)
    if not match:
        raise ValueError("write the broker as HOST or HOST:PORT, such as 192.168.1.5:1883")
    return f"mqtt: {_mapping({'host': match[1].strip('[]'), 'port': match[2] or '1883'})}"


def _side(answers: Answers, side: str) -> str:
    fluid, flow = _fluid(answers[f"{side}_fluid"]), answers[f"{side}_flow"]
    return f"{{fluid: {fluid}, design_flow: {_scalar(flow)}}}" if flow else f"{{fluid: {fluid}}}"


def _fluid(text: str) -> str:
    """`water`, `sucrose 14 %` or `cp 2100 J/kgK, density 850 kg/m3`."""
    parts = re.split(r",\s*(?=[A-Za-z])", text.strip("{}"))
    pairs = [re.fullmatch(r"([A-Za-z_ ]+?)[:\s]+(\d.*)", part) for part in parts]
    if not all(pairs):
        return _scalar(text)
    return _mapping({pair[1].lower().replace(" ", "_"): pair[2] for pair in pairs if pair})


def _addresses(answers: Answers) -> list[int]:
    names, width = signal_names(answers), _width(answers)
    texts = re.split(r"[,\s]+", answers["addresses"] or consecutive_addresses(answers))
    if len(texts) != len(names) or not all(texts):
        raise ValueError(f"give {len(names)} addresses, those of {', '.join(names)}")
    addresses = [parse_address(text) for text in texts]
    if any(high - low < width for low, high in pairwise(sorted(addresses))):
        raise ValueError(f"these overlap; a {answers['type']} takes {width} registers")
    return addresses


def _signals(answers: Answers) -> str:
    lines = []
    for name, address in zip(signal_names(answers), _addresses(answers), strict=True):
        keys = {"unit": answers["temperature_unit"]}
        if name.endswith("_flow"):
            keys["unit"] = answers["flow_unit"] or re.sub(r"^[-+\d.,'’\seE]+", "", answers[name])
        if answers["device"]:
            keys |= {"device": "plc", "table": answers["table"], "address": str(address)}
            keys |= {key: answers[key] for key in ("type", "order", "scale")}
        lines.append(f"      {name}: {_mapping(keys)}")
    return "\n".join(lines)
