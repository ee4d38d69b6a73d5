"""Options that pick an exchanger or a moment."""

from foulwatch.errors import InputError
from foulwatch.site import Site
from foulwatch.site.exchanger import parse_time


def one_exchanger(site: Site, name: str | None) -> str:
    if name is None and len(site.exchangers) == 1:
        return next(iter(site.exchangers))
    if name is None or name not in site.exchangers:
        problem = "several exchangers" if name is None else f"no exchanger {name!r}"
        known = ", ".join(site.exchangers)
        raise InputError(f"the site file has {problem}; give --exchanger with one of {known}")
    return name


def time_option(flag: str, text: str) -> float:
    try:
        return parse_time(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
