"""News as plain lines, for where nothing can be drawn."""

from collections.abc import Iterator

from foulwatch import vocabulary as words
from foulwatch.present.display import Display
from foulwatch.present.terminal import coefficient
from foulwatch.present.watch.board import Exchanger, Gateway, News
from foulwatch.records import Event, Result


def plain_line(news: News, display: Display) -> str | None:
    match news:
        case News(Gateway(name=name), str(change)):
            return f"{name}: {change}"
        case News(Exchanger(title=title), Event() as event):
            when = display.moment(event.time, seconds=True)
            return f"{when}  {title}  {words.event(event.kind).upper()}: {display.event(event)}"
        case News(Exchanger() as exchanger, Result() as result):
            facts = " | ".join(_facts(exchanger, result, display))
            return f"{display.moment(result.time, seconds=True)}  {exchanger.title}  {facts}"
    return None


def quality(result: Result) -> str:
    return result.quality + (f": {words.reasons(result.reasons)}" if result.reasons else "")


def _facts(exchanger: Exchanger, result: Result, display: Display) -> Iterator[str]:
    verdict = exchanger.verdict(display)
    yield ("NOT CURRENT: " if verdict.stale else "") + verdict.headline
    if verdict.figures.used is not None:
        yield f"fouling at {display.percent(verdict.figures.used)} of the limit"
    if verdict.figures.measured is result:
        yield f"{display.k} {coefficient(verdict.figures, display)}"
    if result.quality != "good":
        yield quality(result)
    if doubts := [words.doubt(code) for code in result.forecast_doubt if code != "too_early"]:
        yield f"in doubt: {'; '.join(doubts)}"
    if result.alarms:
        yield f"alarm: {'; '.join(map(words.alarm, result.alarms))}"
