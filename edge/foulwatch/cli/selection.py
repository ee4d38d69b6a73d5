"""Options that pick an exchanger or a moment."""

import re
import time
from contextlib import suppress

from foulwatch.errors import InputError
from foulwatch.site import Site
from foulwatch.site.times import parse_time
from foulwatch.site.units import parse_quantity


def one_exchanger(site: Site, name: str | None) -> str:
    if name is None and len(site.exchangers) == 1:
        return next(iter(site.exchangers))
    if name is None or name not in site.exchangers:
        problem = "several exchangers" if name is None else f"no exchanger {name!r}"
        known = ", ".join(site.exchangers)
        raise InputError(f"the site file has {problem}; give --exchanger with one of {known}")
    return name


def time_option(flag: str, text: str) -> float:
    """A moment, or a time before now such as `7d` or `2 hours ago`."""
    now, word = time.time(), text.strip().lower()
    midnight = now - now % 86400
    if named := {"now": now, "today": midnight, "yesterday": midnight - 86400}.get(word):
        return named
    with suppress(ValueError):
        ago = parse_quantity(re.sub(r"^-|^last | ago$", "", word), "duration").si
        if ago >= 0:
            return max(now - ago, 0.0)
    try:
        return parse_time(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}, or a time ago such as 7d") from None
