"""What `init` needs to know. Each answer is judged by the site file's own reader."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from foulwatch.commissioning import answers as read
from foulwatch.commissioning.answers import Answers
from foulwatch.commissioning.scan import endpoint_key
from foulwatch.commissioning.template import site_text
from foulwatch.errors import InputError
from foulwatch.records import ALL_SIGNALS
from foulwatch.site import parse_site
from foulwatch.site.units import shown

# Shows a question and its default, and returns what was typed.
Prompt = Callable[[str, str], str]
_Condition = Callable[[Answers], object]


@dataclass(frozen=True)
class Question:
    key: str
    text: str | Callable[[Answers], str]  # a first line, and perhaps more that explain it
    default: str | Callable[[Answers], str] = ""
    example: str = ""  # of an answer that must be given, wherever `needed` holds
    applies: _Condition = lambda answers: True
    needed: _Condition = lambda answers: True
    stand_in: str = ""  # while earlier answers are judged, if the example could clash with them
    is_extra: bool = False  # a list of answers that is piped in may end before it

    @property
    def flag(self) -> str:
        if self.key.endswith("_range") and self.key != "raw_range":
            return f"--range {self.key.removesuffix('_range')}"
        return "--" + self.key.replace("_", "-")

    def is_needed(self, answers: Answers) -> bool:
        return bool(self.example and self.needed(answers))

    def default_for(self, answers: Answers) -> str:
        return self.default(answers) if callable(self.default) else self.default


def _live(answers: Answers) -> bool:
    """Whether it is read from registers."""
    return bool(answers["device"]) and not read.tag_key(answers)


def _serial(answers: Answers) -> bool:
    return endpoint_key(answers["device"]) == "serial"


def _flows(side: str) -> _Condition:
    return lambda answers: not read.changes_phase(answers, side)


def _at_design(answers: Answers) -> bool:
    return any(key in read.DESIGN_LIMITS for key in read.limit(answers))


def _fluid(side: str, vapour: str) -> str:
    return f"""{side} fluid
water, seawater, air, {vapour}, sucrose 14 %, ethylene_glycol 30 %
an oil:  api 29, viscosity 68 cSt at 40 degC, 8.7 cSt at 100 degC
another: cp 2100 J/kgK, density 850 kg/m3"""


def _meter(side: str) -> Callable[[Answers], str]:
    def text(answers: Answers) -> str:
        choices = "meter, none, constant, pump_speed 50 Hz, totaliser m3 or heat_meter kW"
        if read.changes_phase(answers, side):
            choices = "none, meter kg/h or totaliser t"
        elif side == "cold" and answers["cold_fluid"].lower() == "air":
            choices = "fan_speed (in %), fan_speed 50 Hz, fans_running, both with a comma,\n"
            choices += "or meter, constant or none"
        return f"What gives the {side} flow\n{choices}"

    return text


def _is_fahrenheit(text: str) -> bool:
    return bool(re.search(r"(?i)f(ahrenheit)?$", text))


def _temperature_unit(answers: Answers) -> str:
    """A plant's thermometers are mostly in the unit of its data sheet."""
    return "degF" if any(_is_fahrenheit(answers[key]) for key in ("hot_in", "cold_in")) else "degC"


def _range(name: str) -> Question:
    def text(answers: Answers) -> str:
        return f"{name} at 4 and 20 mA, in {read.signals(answers)[name]['unit']}"

    def like_the_last(answers: Answers) -> str:
        """Thermometers mostly share a range. It is offered, but never assumed."""
        if not name.endswith(("_in", "_out")):
            return ""
        earlier = ALL_SIGNALS[: ALL_SIGNALS.index(name)]
        ranges = [answers[f"{n}_range"] for n in earlier if n.endswith(("_in", "_out"))]
        return next(filter(None, reversed(ranges)), "")

    return Question(
        f"{name}_range",
        text,
        like_the_last,
        "0 to 150",
        lambda answers: answers["raw_range"] and name in read.signals(answers),
    )


_KIND = """Kind of exchanger
plate (or any other in counterflow), shell_and_tube, 2 shells (in series),
steam_heater, air_cooler, parallel or crossflow"""
_LIMIT = """When cleaning is due
a share of the clean K, such as 0.7, or an R_f, such as 1.9e-4 m2K/W;
or at design conditions cold_dp 120 kPa, hot_out 50 degC, duty 1.2 MW.
Several may stand, with commas between them."""
_BYPASS = """A bypass round the exchanger (empty: none)
Its side, hot or cold. If they hold, add with commas:
outlet own (the thermometer is before the mix), flow own (the meter is in the
exchanger's branch), position (of its valve), mixed_out (a second thermometer)"""
_CONTROL = """An outlet that a controller holds (empty: none)
such as cold_out 72 degC, valve hot. The valve is hot, cold or bypass."""
_IN_SERVICE = """A signal that tells production from a wash or standby (empty: none)
yes (0 is out of service), bit 3, coil, or the values that mean producing"""
_COUNTS = """Counts at 4 and 20 mA (empty: the values are not counts)
If the registers hold an analogue card's raw counts, give its span, such as
4000 to 20000, 6242 to 31208, 0 to 27648 or 819 to 4095."""
_DEVICE = """Modbus device: HOST:PORT, or a serial port (empty: logs only)
For an OPC UA server, opc.tcp://HOST:PORT; for topics on a broker, mqtt://HOST:PORT."""
_TAGS = """Node ids or topics, with commas between them
Those of {}."""
_ADDRESSES = """Addresses, or only the first
Those of {}:
from 0 as on the wire, or as a manual numbers them, such as 40101."""

QUESTIONS = (
    Question("site", "Name of this gateway", "plant"),
    Question("exchanger", "Tag or name of the exchanger", "hx1"),
    Question("description", "What it is, in your own words (empty: nothing)", is_extra=True),
    Question("area", "Heat-transfer area", example="92 m2"),
    Question("arrangement", _KIND, "plate"),
    Question(
        "shells",
        "Shells in series",
        applies=lambda a: (
            read.arrangement({**a, "shells": ""}) == {"arrangement": "shell_and_tube", "shells": ""}
        ),
        default="1",
        is_extra=True,
    ),
    Question(
        "hot_fluid",
        _fluid("Hot", "steam, condensing"),
        lambda a: "steam" if read.is_steam_heater(a) else "water",
    ),
    Question(
        "hot_flow",
        "Hot design flow",
        example="65 t/h",
        applies=lambda a: read.has_steam(a) or _flows("hot")(a),
        needed=_flows("hot"),
    ),
    Question(
        "cold_fluid",
        _fluid("Cold", "boiling"),
        lambda a: "air" if read.is_air_cooler(a) else "water",
    ),
    Question("cold_flow", "Cold design flow", example="265 t/h", applies=_flows("cold")),
    Question("clean_k", "Clean K (or U) at those flows, such as 2480 W/m2K (empty: learn it)"),
    Question("limit", _LIMIT, "0.7"),
    Question(
        "hot_meter",
        _meter("hot"),
        lambda a: "none" if read.has_steam(a) else "meter",
        applies=lambda a: read.has_steam(a) or not read.changes_phase(a, "hot"),
        is_extra=True,
    ),
    Question(
        "cold_meter",
        _meter("cold"),
        lambda a: "fan_speed" if read.is_air_cooler(a) and a["cold_fluid"] == "air" else "meter",
        applies=_flows("cold"),
        is_extra=True,
    ),
    Question("fans", "Fans that give the design flow", example="4", applies=read.counts_fans),
    Question(
        "steam_pressure",
        "Design steam pressure",
        example="3 barg",
        stand_in="128 bara",
        applies=read.has_steam,
        needed=_at_design,
        is_extra=True,
    ),
    Question(
        "hot_in",
        "Hot design inlet",
        example="120 degC",
        stand_in="2000 degC",
        applies=lambda a: not read.has_steam(a),
        needed=_at_design,
        is_extra=True,
    ),
    Question(
        "hot_out",
        "Hot design outlet (empty: unknown)",
        applies=lambda a: a["hot_in"] and _flows("hot")(a),
        is_extra=True,
    ),
    Question(
        "cold_in",
        "Cold design inlet",
        example="20 degC",
        stand_in="2 K",
        needed=lambda a: _at_design(a) or read.has_fans(a),
        is_extra=True,
    ),
    Question(
        "cold_out",
        "Cold design outlet (empty: unknown)",
        applies=lambda a: a["cold_in"] and _flows("cold")(a),
        is_extra=True,
    ),
    Question("bypass", _BYPASS, is_extra=True),
    Question("control", _CONTROL, is_extra=True),
    Question(
        "valve_position", "Is that valve's position read", "no", applies=read.control, is_extra=True
    ),
    Question("in_service", _IN_SERVICE, is_extra=True),
    Question(
        "signals",
        lambda a: (
            "Signals to add or leave out (empty: none)\n"
            f"So far: {', '.join(read.signals(a))}.\nWrite, say, cold_dp kPa, no hot_out"
        ),
        is_extra=True,
    ),
    Question("last_cleaned", "Last cleaned, such as 2026-10-01 (empty: unknown)"),
    Question("usual_cycle", "Usual time between cleanings (empty: unknown)", is_extra=True),
    Question("flow_unit", "Unit of the flow meters (empty: as the design flows)"),
    Question("temperature_unit", "Unit of the thermometers", _temperature_unit),
    Question(
        "steam_unit",
        "Unit of the steam's pressure\nIt must be measured after the control valve: barg, bara, "
        "psig, kPag…\nFor a thermometer in the steam space instead, give degC or degF.",
        "barg",
        applies=read.has_steam,
    ),
    Question("device", _DEVICE),
    Question(
        "framer",
        "Framer: tcp, or rtu or ascii for a serial converter",
        "tcp",
        applies=lambda a: _live(a) and (not _serial(a) or a.get("framer") == "ascii"),
    ),
    Question("baud", "Baud rate", "19200", applies=_serial),
    Question("parity", "Parity: N, E or O", "E", applies=_serial),
    Question("unit_id", "Unit id", "1", applies=_live),
    Question("table", "Registers: holding or input", "holding", applies=_live),
    Question(
        "raw_range", _COUNTS, applies=lambda a: _live(a) and not a.get("scale"), is_extra=True
    ),
    *(_range(name) for name in ALL_SIGNALS if name not in read.STATES),
    Question(
        "type",
        "Type of the values, such as int16 (INT) or float32 (REAL)",
        lambda a: "float32" if not a["raw_range"] else _type_of_counts(a["raw_range"]),
        applies=_live,
    ),
    Question("order", "Order: ABCD, CDAB, BADC or DCBA", "ABCD", applies=_live),
    Question(
        "scale",
        "Value of one count, such as 0.1 (empty: 1)",
        applies=lambda a: _live(a) and not a["raw_range"],
    ),
    Question(
        "addresses",
        lambda a: (_TAGS if read.tag_key(a) else _ADDRESSES).format(", ".join(read.signals(a))),
        lambda a: read.usual_tags(a) if read.tag_key(a) else read.consecutive_addresses(a),
        applies=lambda a: bool(a["device"]),
    ),
    Question("mqtt", "MQTT broker, HOST:PORT (empty: none yet)"),
    Question("interval", "Time between results", "60 s"),
    Question(
        "units",
        "Units on screens and in reports: metric or us (empty: metric)",
        lambda a: "us" if _is_fahrenheit(a["temperature_unit"]) else "",
        is_extra=True,
    ),
    Question("time_zone", "Time zone, such as America/Chicago (empty: UTC)", is_extra=True),
)


def _type_of_counts(span: str) -> str:
    """Signed where the span allows, as a broken loop may read below zero."""
    highest = max(map(float, read.ends(span)))
    return "float32" if highest <= 20 else "int16" if highest < 2**15 else "uint16"


def ranges(options: Iterable[str]) -> dict[str, str]:
    """`--range hot_flow=0..100 --range temperatures=0..150`, as answers."""
    groups = {"temperatures": ("_in", "_out"), "flows": ("_flow",)}
    found: dict[str, str] = {}
    for option in options:
        name, _, span = (part.strip() for part in option.partition("="))
        if not span or name in read.STATES or name not in (*groups, *ALL_SIGNALS):
            raise InputError(
                f"--range: {shown(option)} names no signal and range; write it like "
                "hot_flow=0..100, or temperatures=0..150 for every thermometer"
            )
        if name in groups:
            found |= {f"{n}_range?": span for n in ALL_SIGNALS if n.endswith(groups[name])}
        else:
            found[f"{name}_range"] = span
    return found


def missing(given: Answers) -> list[Question]:
    """What has no default and no flag: a made-up area or flow would give a made-up K."""
    try:
        answers = _completed(given := _own_ranges(given))
    except ValueError:  # a flag is at fault, which `gather` names
        return []
    applying = (q for q in QUESTIONS if q.applies(answers))
    return [q for q in applying if q.is_needed(answers) and not given.get(q.key)]


def gather(
    given: Answers, prompt: Prompt | None, complain: Callable[[str], None], piped: bool = False
) -> Answers:
    """Every answer: from its flag, or else from `prompt`, or else the default.

    Answers that are `piped` in have a fixed order, in which the extra questions come last.
    """
    given = {key: text.strip() for key, text in given.items()}
    # A serial line is not asked for its framer, but the flag may name the rare other one.
    accepted = {"framer": "ascii"} if given.get("framer") == "ascii" else {}
    while question := _next_question(given, accepted, piped):
        answers = _completed(accepted)
        if (answer := given.get(question.key, given.get(f"{question.key}?"))) is not None:
            problem = _problem(question, answer, accepted)
            # Flags may be sound only together, such as a bypass and the signal that it needs.
            if problem and (not answer or _refusal({**given, **accepted})):
                raise InputError(f"{question.flag}: {problem}")
        elif prompt:
            answer = _ask(question, accepted, prompt, complain, piped)
        elif question.is_needed(answers):
            raise InputError(f"{question.flag}: this is needed; write it like {question.example}")
        else:
            answer = "" if question.key == "addresses" else question.default_for(answers)
        accepted = _with(accepted, question.key, answer)
    for question in QUESTIONS:
        if question.key in given and not question.applies(_completed(accepted)):
            raise InputError(f"{question.flag}: this does not go with the others; leave it out")
    return _completed(accepted)


def _next_question(given: Answers, accepted: Answers, piped: bool) -> Question | None:
    answers = _completed(accepted)
    waiting = [q for q in QUESTIONS if q.key not in accepted and q.applies(answers)]
    if piped:
        waiting.sort(key=lambda q: q.is_extra and q.key not in given and not q.is_needed(answers))
    return next(iter(waiting), None)


def _with(accepted: Answers, key: str, answer: str) -> dict[str, str]:
    """These answers and one more. If that changes the signals, their addresses are open again."""
    new = {**accepted, key: answer}
    if "addresses" in accepted:
        before, after = (list(read.signals(_completed(a))) for a in (accepted, new))
        if before != after:
            del new["addresses"]
    return new


def _ask(
    question: Question,
    accepted: Answers,
    prompt: Prompt,
    complain: Callable[[str], None],
    piped: bool,
) -> str:
    answers = _completed(accepted)
    text = question.text(answers) if callable(question.text) else question.text
    default, is_needed = question.default_for(answers), question.is_needed(answers)
    if question.example and not default:
        text += f", such as {question.example}" + " (empty: unknown)" * (not is_needed)
    while True:
        try:
            answer = prompt(text, default).strip()
        except EOFError:
            if piped and question.is_extra and not is_needed:
                return default
            raise
        if not (problem := _problem(question, answer, accepted)):
            return answer
        complain(problem)
        text = text.partition("\n")[0]


def _own_ranges(given: Answers) -> Answers:
    """A key that ends in `?` is an answer for if its question comes up."""
    return {key[:-1]: text for key, text in given.items() if key.endswith("?")} | dict(given)


def _completed(accepted: Answers) -> Answers:
    answers = dict(accepted)
    for q in QUESTIONS:
        if not q.applies(answers):
            answers[q.key] = ""
        elif q.key not in accepted:
            stand_in = q.is_needed(answers) and (q.stand_in or q.example)
            answers[q.key] = stand_in or q.default_for(answers)
    return answers


def _problem(question: Question, answer: str, accepted: Answers) -> str | None:
    answers = _completed(accepted)
    usual = question.example if question.is_needed(answers) else question.default_for(answers)
    if usual and not answer and question.key != "addresses":
        return f"this is needed; write it like {usual}"
    try:
        return _refusal(_with(accepted, question.key, answer))
    except (InputError, ValueError) as error:
        return str(error)


def _refusal(accepted: Answers) -> str | None:
    try:
        parse_site(site_text(_completed(_own_ranges(accepted))), "", warn=lambda warning: None)
    except (InputError, ValueError) as error:
        return re.sub(r"^:\d+:.*?: ", "", str(error).splitlines()[0])
    return None
