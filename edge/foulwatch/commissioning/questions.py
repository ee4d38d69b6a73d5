"""What `init` needs to know. Each answer is judged by the site file's own reader."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from foulwatch.commissioning.endpoint import endpoint_key
from foulwatch.commissioning.template import (
    Answers,
    changes_phase,
    consecutive_addresses,
    signal_names,
    site_text,
)
from foulwatch.errors import InputError
from foulwatch.site import parse_site

# Shows a question and its default, and returns what was typed.
Prompt = Callable[[str, str], str]


@dataclass(frozen=True)
class Question:
    key: str
    text: str
    default: str = ""
    example: str = ""  # for what has no default: it stands in while earlier answers are judged
    applies: Callable[[Answers], bool] = lambda answers: True

    @property
    def flag(self) -> str:
        return "--" + self.key.replace("_", "-")


def _live(answers: Answers) -> bool:
    return bool(answers["device"])


def _serial(answers: Answers) -> bool:
    return endpoint_key(answers["device"]) == "serial"


def _tcp(answers: Answers) -> bool:
    return _live(answers) and not _serial(answers)


def _flows(side: str) -> Callable[[Answers], bool]:
    return lambda answers: not changes_phase(answers, side)


_FLUIDS = "water, air, {}, sucrose 14 %, ethylene_glycol 30 %, or cp 2100 J/kgK, density 850 kg/m3"

QUESTIONS = (
    Question("site", "Name of this gateway", "plant"),
    Question("exchanger", "Name of the exchanger", "hx1"),
    Question("area", "Heat-transfer area", example="92 m2"),
    Question("arrangement", "counterflow, parallel, shell_and_tube or crossflow", "counterflow"),
    Question("hot_fluid", f"Hot fluid: {_FLUIDS.format('condensing')}", "water"),
    Question("hot_flow", "Hot design flow", example="65 t/h", applies=_flows("hot")),
    Question("cold_fluid", f"Cold fluid: {_FLUIDS.format('boiling')}", "water"),
    Question("cold_flow", "Cold design flow", example="265 t/h", applies=_flows("cold")),
    Question("clean_k", "Clean K at those flows, such as 2480 W/m2K (empty: learn it)"),
    Question("limit", "Clean at this R_f, such as 1.9e-4 m2K/W, or share of the clean K", "0.7"),
    Question("last_cleaned", "Last cleaned, such as 2026-10-01T06:00Z (empty: unknown)"),
    Question("flow_unit", "Unit of the flow meters (empty: as the design flows)"),
    Question("temperature_unit", "Unit of the thermometers", "degC"),
    Question("device", "Modbus device: HOST:PORT, or a serial port (empty: logs only)"),
    Question("framer", "Framer: tcp, or rtu for a serial converter", "tcp", applies=_tcp),
    Question("baud", "Baud rate", "19200", applies=_serial),
    Question("parity", "Parity: N, E or O", "E", applies=_serial),
    Question("unit_id", "Unit id", "1", applies=_live),
    Question("table", "Registers: holding or input", "holding", applies=_live),
    Question("type", "Type of the values, such as int16 or float32", "float32", applies=_live),
    Question("order", "Order: ABCD, CDAB, BADC or DCBA", "ABCD", applies=_live),
    Question("scale", "Value of one count, such as 0.1 (empty: 1)", applies=_live),
    Question("addresses", "Addresses, from 0, of {signals}", applies=_live),
    Question("mqtt", "MQTT broker, HOST:PORT (empty: none yet)"),
    Question("interval", "Time between results", "60 s"),
)


def missing(given: Answers) -> list[Question]:
    """What has no default and no flag: a made-up area or flow would give a made-up K."""
    answers = _completed(given)
    return [q for q in QUESTIONS if q.example and q.key not in given and q.applies(answers)]


def gather(given: Answers, prompt: Prompt | None, complain: Callable[[str], None]) -> Answers:
    """Every answer: from its flag, or else from `prompt`, or else the default."""
    accepted: dict[str, str] = {}
    for question in QUESTIONS:
        applies = question.applies(_completed(accepted))
        if question.key in given:
            answer = given[question.key].strip()
            problem = _problem(question, answer, accepted)
            if not applies:
                problem = "this does not go with the fluid or the --device given; leave it out"
            if problem:
                raise InputError(f"{question.flag}: {problem}")
            accepted[question.key] = answer
        elif applies and prompt:
            accepted[question.key] = _ask(question, accepted, prompt, complain)
    return _completed(accepted)


def _ask(
    question: Question, accepted: Answers, prompt: Prompt, complain: Callable[[str], None]
) -> str:
    answers = _completed(accepted)
    text = question.text.format(signals=", ".join(signal_names(answers)))
    text += f", such as {question.example}" if question.example else ""
    default = consecutive_addresses(answers) if question.key == "addresses" else question.default
    while problem := _problem(question, answer := prompt(text, default).strip(), accepted):
        complain(problem)
    return answer


def _completed(accepted: Answers) -> Answers:
    answers = {q.key: accepted.get(q.key, q.default or q.example) for q in QUESTIONS}
    return answers | {q.key: "" for q in QUESTIONS if not q.applies(answers)}


def _problem(question: Question, answer: str, accepted: Answers) -> str | None:
    if not answer and (question.example or question.default):
        return f"this is needed; write it like {question.example or question.default}"
    try:
        parse_site(site_text(_completed({**accepted, question.key: answer})), source="")
    except (InputError, ValueError) as error:
        return re.sub(r"^:\d+:.*?: ", "", str(error).splitlines()[0])
    return None
