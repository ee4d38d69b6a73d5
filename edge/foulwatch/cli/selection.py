"""Options that pick an exchanger or a moment."""

import re
import time
from contextlib import suppress
from datetime import datetime, timedelta

from foulwatch.errors import InputError
from foulwatch.site import Site
from foulwatch.site.log import parse_zone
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


def time_option(site: Site, flag: str, text: str) -> float:
    """A moment on the clock that the screens show, or a time before now such as `2 hours ago`."""
    now, word, zone = time.time(), text.strip().lower(), parse_zone(site.display.time_zone)
    if word == "now":
        return now
    if word in ("today", "yesterday"):
        text = str(datetime.fromtimestamp(now, zone).date() - timedelta(days=word == "yesterday"))
    with suppress(ValueError):
        ago = parse_quantity(re.sub(r"^-|^last | ago$", "", word), "duration").si
        if ago >= 0:
            return max(now - ago, 0.0)
    try:
        return parse_time(text, zone)
    except ValueError as error:
        raise InputError(f"{flag}: {error}, or a time ago such as 7d") from None
