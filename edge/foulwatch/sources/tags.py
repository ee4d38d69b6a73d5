"""What OPC UA and MQTT have in common: values that are found by name, and come with an age."""

import struct
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

from foulwatch.site import Signal, Site
from foulwatch.site.signal import StateSignal
from foulwatch.site.units import shown
from foulwatch.sources.modbus.decode import FAULTS, Decoder
from foulwatch.sources.schedule import Schedule


class TagReading(NamedTuple):
    value: float = 0.0  # in the signal's own unit; without meaning if there is a fault
    fault: str | None = None  # a word of Sample.faults
    explanation: str = ""  # the fault's cause, and after a semicolon its fix
    age: float | None = None  # s, if it is known
    is_awaited: bool = False  # the fault may only be that we have not listened for long


# By exchanger and signal.
TagReadings = dict[tuple[str, str], TagReading]
# Takes a device's name, when it was read on the monotonic clock, and all its tags.
Post = Callable[[str, float, TagReadings], None]


class Tag:
    """One signal of one exchanger, in a node or a topic."""

    def __init__(self, exchanger: str, name: str, signal: Signal, device: str) -> None:
        self.exchanger, self.name, self.signal, self.device = exchanger, name, signal, device
        self.key = exchanger, name
        # As a register of the widest type, so that codes and scaling are those of Modbus.
        codes = tuple(map(float, signal.sentinels))
        self._decode = Decoder(signal.model_copy(update={"type": "float64", "sentinels": codes}))

    def read(self, raw: object) -> TagReading:
        """Of a number, or of text that holds one. A state may also be a word, true or false."""
        signal = self.signal
        is_state = isinstance(signal, StateSignal)
        if isinstance(signal, StateSignal) and isinstance(raw, str) and raw.strip():
            if _number(raw) is None and (state := signal.producing(raw)) is not None:
                return TagReading(state)
        elif is_state and isinstance(raw, bool):
            raw = int(raw)
        if (number := _number(raw)) is None:
            held = "nothing" if raw is None or raw == "" else shown(str(raw))
            fix = "list the words that mean producing in values" if is_state else "check its source"
            return TagReading(fault="unreadable", explanation=f"it holds {held}, no number; {fix}")
        value = self._decode(struct.pack(">d", number + 0.0))  # -0.0 is no code here
        if not isinstance(value, str):
            return TagReading(value)
        if value in ("sentinel", "denormal"):
            return TagReading(fault="sentinel", explanation=f"{number:g} is a code for 'no value'")
        return TagReading(fault=value, explanation=FAULTS[value])


def _number(raw: object) -> float | None:
    if isinstance(raw, bool) or not isinstance(raw, int | float | str):
        return None
    try:
        return None if "_" in str(raw) else float(raw)
    except (ValueError, OverflowError):
        return None


def live_tags(site: Site) -> list[Tag]:
    return [
        Tag(exchanger_name, name, signal, signal.device)
        for exchanger_name, exchanger in site.exchangers.items()
        for name, signal in exchanger.signals.configured().items()
        if signal.device is not None and signal.tag
    ]


def in_words(seconds: float) -> str:
    for unit, size in ("d", 86400), ("h", 3600), ("min", 60):
        if abs(seconds) >= 2 * size:
            return f"{seconds / size:.0f} {unit}"
    return f"{seconds:.0f} s"


class Feed(Protocol):
    """One device's thread. While it is connected, it posts all its tags at every tick."""

    tags: Sequence[Tag]

    @property
    def errors(self) -> int: ...
    @property
    def last_error(self) -> str | None: ...
    @property
    def fault(self) -> str | None:
        """Why it posts nothing, as a word of Sample.faults."""

    @property
    def state(self) -> str: ...
    def start(self, schedule: Schedule) -> None: ...
    def stop(self) -> None: ...
    def join(self, timeout: float) -> None: ...
    def alive(self) -> bool: ...
