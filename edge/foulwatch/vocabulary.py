"""Every code that the gateway publishes, in plain words.

A code is a word, or `word:subject` where the subject is a signal or a side. Each function gives a
phrase without a capital or a full stop, unless it says otherwise. A code from a later release
comes back with its underscores as spaces. The words hold no unit, date or symbol, so they suit
every reader. They lie this low because the monitor writes its events with them.
"""

from collections.abc import Mapping, Sequence

SIGNALS = {
    "hot_flow": "hot flow",
    "hot_in": "hot inlet temperature",
    "hot_out": "hot outlet temperature",
    "cold_flow": "cold flow",
    "cold_in": "cold inlet temperature",
    "cold_out": "cold outlet temperature",
    "hot_dp": "hot side's pressure drop",
    "cold_dp": "cold side's pressure drop",
    "hot_pressure": "steam pressure",
    "fan_speed": "fan speed",
    "hot_pump_speed": "hot pump's speed",
    "cold_pump_speed": "cold pump's speed",
    "hot_duty": "hot side's heat meter",
    "cold_duty": "cold side's heat meter",
    "hot_total": "hot flow's totaliser",
    "cold_total": "cold flow's totaliser",
    "valve_position": "control valve's position",
    "bypass_position": "bypass valve's position",
    "mixed_out": "temperature after the bypass",
    "in_service": "in-service signal",
    "fans_running": "number of fans running",
}
REASONS = {
    "stopped": "the exchanger is stopped",
    "out_of_service": "the exchanger is out of service",
    "idling": "the exchanger is idling, and passes little heat",
    "bypass": "the bypass hides the exchanger's own outlet or flow",
    "jump": "the fouling reading has jumped, and the cause is not yet clear",
    "unsure_trend": "the readings do not yet fix the trend of the fouling",
    "transient": "flows or temperatures have not settled",
    "imbalance": "the hot and cold duties disagree",
    "suspected_sensor": "a transmitter seems to have drifted",
    "suspected_leak": "the exchanger seems to leak",
    "low_resolution": "the temperature differences are too small for the thermometers",
    "small_temperature_change": "hardly any heat passes",
    "reversed_temperatures": "heat passes from the cold side to the hot",
    "temperature_cross": "the four temperatures are impossible together",
    "outside_clean_model": "the load is outside what the clean model was fitted on",
    "clock_jump": "the gateway's clock jumped",
    "reversed_flow": "{} runs backwards",
    "missing": "{} is not read",
    # Why a signal is missing.
    "frozen": "{} is frozen on one value",
    "out_of_range": "{} is outside its possible range",
    "under_range": "{} is below its transmitter's range",
    "over_range": "{} is above its transmitter's range",
    "sentinel": "{} holds a code for no value",
    "denormal": "{} is too small to be real, as with a wrong byte order",
    "unreadable": "{} holds no number",
    "quality": "{} is flagged as bad at its source",
    "no_link": "there is no link to the device for {}",
    "timeout": "the device for {} does not answer",
    "refused": "the device for {} refuses the request",
    "late": "the device for {} answers too slowly for the poll",
    "stale": "{} was read too long before the other signals",
    "too_old": "{} has not been updated for too long",
    "no_message": "no message has brought {}",
}
DOUBTS = {
    "early": "only a small part of this first cycle has been seen",
    "too_early": "the range is so wide that only its lower end is worth planning by",
    "above_clean": "far more heat passes than the site file allows a clean exchanger",
    "stale": "the forecast rests on old measurements, as the latest could not be used",
    "baseline_assumed": "the first data is taken as clean, so any earlier fouling is left out, "
    "and the limit may come sooner",
    "last_cleaned_ahead": "the site file's date of the last cleaning lies in the future, and is "
    "not used yet",
    "imbalance": REASONS["imbalance"],
    "blockage": "a blockage is suspected",
    "leak": "a leak is suspected",
    "sensor": "a faulty transmitter is suspected",
}
ALARMS = {
    "clean_soon": "cleaning is due soon",
    "clean_due": "cleaning is due",
    "baseline_assumed": "the clean state is only assumed",
    "above_clean": "more heat passes than when clean",
    "fouling_unseen": "the bypass hides the fouling",
    "last_cleaned_ahead": "the last cleaning is dated in the future",
    "frozen": "{} is frozen",
    "signal_lost": "{} is lost",
    "no_readings": "no signal can be read",
    "store_failed": "results cannot be stored",
    "store_corrupt": "the database was damaged",
    "models_unavailable": "the installed models do not load",
}
DIAGNOSES = {
    "fouling": "fouling",
    "blockage": "blocked channels",
    "leak": "a leak between the two sides",
    "sensor": "a faulty transmitter",
}
ASSUMPTIONS = {
    "constant_flow": "{} is not measured, and is taken as constant",
    "pump_speed": "{} is taken to follow the pump's speed",
    "fans": "the air flow is taken to follow the fans",
    "bypass_share": "the share that is bypassed is taken to follow the valve's position",
    "film_slope": "{} fluid has no stated viscosity, so the effect of its temperature is learned",
}
# Why live advice is withheld or cannot meet the demand, beyond REASONS; and its notes.
ADVICE = {
    "far_from_seen": "the setting that is needed is far from any that has been seen",
    "no_model": "the model cannot be fitted to the latest readings",
    "too_high": "{} is too high",
    "too_low": "{} is too low",
    "pressure_drop": "the pressure drop of {} is not known, so a usual one is assumed",
    "fouls_faster": "this exchanger has fouled faster when {} was slower, and that is counted",
}
EVENTS = {
    "cleaning": "cleaning",
    "cleaning_withdrawn": "cleaning withdrawn",
    "alarm_raised": "alarm",
    "alarm_cleared": "alarm ended",
    "diagnosis": "diagnosis",
    "note": "note",
}
LIMITS = {
    "r_f": "the fouling resistance",
    "k_ratio": "the loss of heat transfer",
    "hot_dp": "the hot side's pressure drop",
    "cold_dp": "the cold side's pressure drop",
    "hot_out": "the hot outlet temperature at design conditions",
    "cold_out": "the cold outlet temperature at design conditions",
    "duty": "the duty at design conditions",
}
BASELINES = {
    "given": "as the site file states it",
    "learning": "still being learned from the running since a cleaning",
    "learned": "learned from the running after a cleaning",
    "assumed": "assumed from the first data",
    "model": "from the fitted clean model",
}
# Of `k_f_source` and `forecast`.
METHODS = {
    "ffnn": "the heat balance, refined by a neural network",
    "balance": "the heat balance",
    "lstm": "a neural network that reads the course of the fouling",
    "trend": "a straight line through the recent fouling",
    "warming_up": "too little running to forecast from",
    "beyond_horizon": "fouling that levels off under the limit",
    "due": "fouling that has reached the limit",
}

_OF_A_DEVICE = ("no_link", "timeout", "refused", "late", "no_message")  # of the REASONS


def _words(table: Mapping[str, str], code: str) -> str:
    word, _, subject = code.partition(":")
    if word in table:
        return table[word].format(signal(subject))
    return word.replace("_", " ") + (f" ({subject})" if subject else "")


def signal(name: str) -> str:
    """`the hot inlet temperature`."""
    return f"the {SIGNALS.get(name, name or 'signal')}"


def transmitter(name: str) -> str:
    """A signal with its key in the site file, for whoever has to go and find it."""
    return f"{signal(name)} ({name})"


def reason(code: str) -> str:
    return _words(REASONS, code)


def fault(code: str) -> str:
    """Why a signal that has just been named is missing: `the device for it does not answer`."""
    return REASONS.get(code, code.replace("_", " ")).format("it")


def reasons(codes: Sequence[str]) -> str:
    """All of a result's reasons. That a signal is missing is left out where the cause is told,
    and a device's fault is told once for all of its signals."""
    explained = {code.partition(":")[2] for code in codes if not code.startswith("missing:")}
    told: dict[str, list[str]] = {}
    for code in codes:
        word, _, name = code.partition(":")
        if code.removeprefix("missing:") not in explained:
            told.setdefault(word if word in _OF_A_DEVICE else code, []).append(signal(name))
    return "; ".join(
        REASONS[key].format(listed(signals)) if key in _OF_A_DEVICE else reason(key)
        for key, signals in told.items()
    )


def doubt(code: str) -> str:
    return _words(DOUBTS, code)


def alarm(code: str) -> str:
    return _words(ALARMS, code)


def diagnosis(code: str) -> str:
    return _words(DIAGNOSES, code)


def assumption(code: str) -> str:
    return _words(ASSUMPTIONS, code)


def advice(code: str) -> str:
    return _words(ADVICE, code)


def event(kind: str) -> str:
    return _words(EVENTS, kind)


def limit(key: str) -> str:
    return _words(LIMITS, key)


def baseline(code: str) -> str:
    return _words(BASELINES, code)


def method(code: str) -> str:
    return _words(METHODS, code)


def alarm_ended(code: str) -> str:
    """A whole sentence."""
    return f'The alarm "{alarm(code)}" has ended.'


def sentence(phrase: str) -> str:
    return phrase[:1].upper() + phrase[1:] + ("" if phrase.endswith((".", "?")) else ".")


def listed(items: Sequence[str], word: str = "and") -> str:
    """`a, b and c`."""
    return f"{', '.join(items[:-1])} {word} {items[-1]}" if len(items) > 1 else "".join(items)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
