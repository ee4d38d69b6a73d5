"""Everything that a monitor remembers, and its saved form."""

import json
from dataclasses import dataclass, field
from functools import cache

from pydantic import TypeAdapter

from foulwatch.monitor.alarms import Alarms
from foulwatch.monitor.deposit import Deposit
from foulwatch.monitor.gate import Gate
from foulwatch.monitor.insight import Insight
from foulwatch.monitor.intake import IntakeState
from foulwatch.monitor.patience import Patience
from foulwatch.monitor.witnesses import Friction

FORMAT_VERSION = 1


@dataclass(slots=True)
class State:
    version: int = FORMAT_VERSION
    seq: int = 0
    event_seq: int = 0
    result_time: float | None = None
    physics: int | None = None  # a checksum of the site file's keys that K and R_f depend on
    last_cleaned: float | None = None  # the site file's, once it has been taken up
    modelled_at_h: float | None = None  # when clean.model last applied
    intake: IntakeState = field(default_factory=IntakeState)
    gate: Gate = field(default_factory=Gate)
    patience: Patience = field(default_factory=Patience)
    friction: Friction = field(default_factory=Friction)
    deposit: Deposit = field(default_factory=Deposit)
    insight: Insight = field(default_factory=Insight)
    alarms: Alarms = field(default_factory=Alarms)


@cache
def _adapter() -> TypeAdapter[State]:
    return TypeAdapter(State)


def dump(state: State) -> bytes:
    return _adapter().dump_json(state)


def load(saved: bytes) -> State:
    """Raises ValueError."""
    try:
        data = json.loads(saved)
        version = data["version"]
        if version == FORMAT_VERSION:
            state = _adapter().validate_python(data)
    except (ValueError, KeyError, TypeError):
        raise ValueError("it is damaged") from None
    if version != FORMAT_VERSION:
        raise ValueError(f"its format is version {version!r}, and this one reads {FORMAT_VERSION}")
    # Another process's monotonic clock has another origin.
    state.intake.clock.monotonic = None
    return state
