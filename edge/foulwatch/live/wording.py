"""A state in words, for the view and for plain lines."""

from foulwatch.live.board import Exchanger, Gateway, News
from foulwatch.live.payloads import Notice, State
from foulwatch.records import iso_time
from foulwatch.report import words


def verdict(state: State) -> str:
    if state.forecast == "due":
        return "clean now"
    if state.forecast == "beyond_horizon":
        return "no cleaning in sight"
    if state.hours_left is None:
        return "too early to forecast"
    if state.band:
        return f"clean in {words.span_range(*state.band)}"
    return f"clean in about {words.span(state.hours_left)}"


def quality(state: State) -> str:
    return state.quality + (f" ({', '.join(state.reasons)})" if state.reasons else "")


def plain_line(news: News) -> str | None:
    match news:
        case News(Gateway(name=name), str(change)):
            return f"{name}: {change}"
        case News(Exchanger(title=title), Notice(time, kind, message)):
            return f"{iso_time(time)} {title} EVENT {kind}: {message}"
        case News(Exchanger() as exchanger, State() as state):
            old = f"NOT CURRENT ({exchanger.outdated}): " if exchanger.outdated else ""
            return f"{iso_time(state.time)} {exchanger.title} {old}{', '.join(_facts(state))}"
    return None


def _facts(state: State) -> list[str]:
    facts = [quality(state)]
    if state.k_f is not None:
        facts.append(f"K_f {state.k_f:.5g} W/m2K ({state.k_f_source})")
    if state.r_f is not None:
        facts.append(f"R_f {state.r_f:.2e} m2K/W")
    if state.fouled is not None and state.quality != "bad":
        facts.append(f"trend {round(100 * state.fouled)} % of limit")
    facts.append(f"{verdict(state)} ({state.forecast})")
    if state.doubts:
        facts.append(f"in doubt: {' '.join(state.doubts)}")
    if state.alarms:
        facts.append(f"alarms: {' '.join(state.alarms)}")
    return facts
