"""Which unit ids answer on one endpoint, and what a range of registers could mean."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from typing import Any

from pydantic import ValidationError

from foulwatch.errors import FoulwatchError, InputError
from foulwatch.site.devices import FORMATS, ORDERS, BitTable, Device, Table, manual_number
from foulwatch.sources.modbus.decode import raw_value
from foulwatch.sources.modbus.framing import GarbledError
from foulwatch.sources.modbus.link import Link, MisfitError, NoAnswerError, ReadError, RefusedError
from foulwatch.sources.modbus.plan import Span

_CHUNK = 32
_MOST_SILENCES = 8  # some devices keep silent about an address that they lack


def endpoint_key(endpoint: str) -> str:
    """`serial` for a path, and `tcp` for a host and port."""
    return "serial" if endpoint.startswith(("/", ".", "~")) else "tcp"


def device_from_options(endpoint: str, **options: object) -> Device:
    """A device named on the command line, in the site file's terms."""
    given = {key: value for key, value in options.items() if value is not None}
    try:
        return Device.model_validate({endpoint_key(endpoint): endpoint, **given})
    except ValidationError as error:
        first = error.errors()[0]
        cause = first.get("ctx", {}).get("error")
        key = str(next(iter(first["loc"] or getattr(cause, "key", ())), ""))
        name = f"--{key.replace('_', '-')}" if key in options else "ENDPOINT"
        message = cause or first["msg"].replace("Input should", "the value must")
        raise InputError(f"{name}: {message}") from None


def parse_ids(text: str) -> list[int]:
    """`1-10,17` as a list."""
    ids: list[int] = []
    for part in text.split(","):
        match = re.fullmatch(r"\s*([0-9]{1,3})\s*(?:-\s*([0-9]{1,3})\s*)?", part)
        if not match or not int(match[1]) <= int(match[2] or match[1]) <= 255:
            raise InputError(f"--unit-id: {text!r} is no list of ids up to 255; write 7 or 1-10,17")
        ids += range(int(match[1]), int(match[2] or match[1]) + 1)
    return list(dict.fromkeys(ids))


def find_units(
    link: Link, device: Device, ids: list[int], probe: Span, progress: Callable[[int], None]
) -> list[int]:
    """The ids that answer; a refusal is an answer too. Raises NoLinkError."""
    found = set()
    # The first is asked twice, as some devices ignore the first request of a connection.
    for unit_id in [ids[0], *ids]:
        progress(unit_id)
        if _answers(link, device.model_copy(update={"unit_id": unit_id}), probe):
            found.add(unit_id)
    return sorted(found)


def _answers(link: Link, device: Device, probe: Span) -> bool:
    try:
        with suppress(RefusedError):
            link.read(device, probe)
    except MisfitError as error:
        return error.framed  # reading its registers then names the mismatch
    except NoAnswerError as error:
        if isinstance(error.__cause__, GarbledError):
            raise FoulwatchError(f"{device.endpoint}: {error}") from None
        return False
    return True


def silence_advice(device: Device, late_replies: int, heard: bool) -> str:
    """What to try when a link opens, but nothing answers on it."""
    if late_replies:
        return f"replies come after the time-out of {device.timeout:g} s; raise timeout"
    if heard:
        return "the link itself works, so check the unit id, and that the unit is on"
    if device.serial:
        line = f"{device.baud} baud, parity {device.parity}"
        return f"check the unit id, the line settings ({line}), and that A and B are not crossed"
    other = "tcp" if device.rtu else "rtu, if this is a serial converter"
    return f"check the unit id, or try framer {other}"


def read_words(link: Link, device: Device, span: Span) -> dict[int, bytes]:
    """Each register of `span` that the device will give, by address. Raises ReadError."""
    words: dict[int, bytes] = {}
    zeros: dict[int, bytes] = {}  # some devices pad a long read with them, so shorter ones follow
    errors: list[ReadError] = []
    # Pairs before single registers, as some devices refuse half of a 32-bit value.
    for size, step in ((_CHUNK, _CHUNK), (2, 1), (1, 1)):
        for address in range(span.address, span.end, step):
            silences = sum(isinstance(error, NoAnswerError) for error in errors)
            if address in words or silences >= _MOST_SILENCES:
                continue
            part = Span(span.table, address, min(size, span.end - address))
            try:
                data = link.read(device, part)
            except (RefusedError, NoAnswerError) as error:
                errors.append(error)
            else:
                found = {address + n: data[2 * n : 2 * n + 2] for n in range(part.size)}
                (words if any(data) else zeros).update(found)
    if errors and not (words or zeros):
        raise errors[0]
    return zeros | words


def decode_every_way(
    table: Table | BitTable, addresses: Iterable[int], words: dict[int, bytes]
) -> list[dict[str, Any]]:
    """Per address, its word and the value of each type and order that starts there."""
    return [
        {
            "address": address,
            "number": manual_number(table, address),
            "word": words[address].hex().upper() if address in words else None,
            **_values_at(address, words),
        }
        for address in addresses
    ]


def _values_at(address: int, words: dict[int, bytes]) -> dict[str, dict[str, float | None]]:
    values: dict[str, dict[str, float | None]] = {}
    for type_, layout in FORMATS.items():
        data = b"".join(words.get(address + n, b"") for n in range(layout.size // 2))
        values[type_] = {}
        for order in ORDERS if layout.size > 2 else ORDERS[::2]:
            value = raw_value(data, type_, order) if len(data) == layout.size else math.nan
            values[type_][order] = value if math.isfinite(value) else None
    return values
