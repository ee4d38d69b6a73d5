"""`foulwatch advise`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from foulwatch.cli.common import JsonOption, SiteArgument, console, print_json
from foulwatch.cli.replaying import ExchangerOption, load_models, log_progress
from foulwatch.errors import FoulwatchError, InputError

if TYPE_CHECKING:
    from foulwatch.site import Site
    from foulwatch.store.latest import Latest

_FORMATS = ("png", "svg", "pdf")
_RANGE = (
    "Flows to try, as in 50..80, '50..80 t/h' or '70..110 %' of design; else the present ±25 %."
)
_DP = "Pressure drop at the design flow, as in '40 kPa', where none is measured."

RangeOption = Annotated[str | None, typer.Option(metavar="LOW..HIGH", help=_RANGE)]
DropOption = Annotated[str | None, typer.Option(metavar="PRESSURE", help=_DP)]


def command(
    site_file: SiteArgument,
    logs: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[LOG]...", help="Logs to replay; without any, the stored state."),
    ] = None,
    exchanger: ExchangerOption = None,
    hot_flow: RangeOption = None,
    cold_flow: RangeOption = None,
    duty: Annotated[
        str | None,
        typer.Option(metavar="POWER", help="The duty to meet, as in '1.5 MW'; else the present."),
    ] = None,
    hot_dp: DropOption = None,
    cold_dp: DropOption = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE.png", help="Draw the effect of the flows.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Find the flows that meet a duty with the least pumping. It is advice, and changes nothing.

    Where the site file has an `advice` section, and no option here says what to try, it gives the
    setting that the daemon would. The exit status is 1 if nothing in range meets the demand.

    Example: `foulwatch advise site.yaml --hot-flow 50..80 --duty '1.3 MW' --plot advice.png`
    """
    from foulwatch.cli.selection import one_exchanger
    from foulwatch.planning.advice.flows import load_ranges
    from foulwatch.planning.advice.model import Model
    from foulwatch.planning.advice.search import advise
    from foulwatch.present import Display
    from foulwatch.present import advice as wording
    from foulwatch.site import load_site
    from foulwatch.sources.logs import only_exchanger, read_log
    from foulwatch.store import latest

    site = load_site(site_file)
    name, display = one_exchanger(site, exchanger), Display.of(site)
    required = _positive("--duty", duty, "power")
    stated = {"hot": hot_dp, "cold": cold_dp}
    drops = {side: _positive(f"--{side}-dp", text, "pressure") for side, text in stated.items()}
    if plot:
        from foulwatch.report.advice_plot import draw

        if plot.suffix[1:].lower() not in _FORMATS:
            raise InputError(f"--plot: {plot} must end in .{', .'.join(_FORMATS)}")
    if logs:
        with log_progress() as bar:
            log = read_log(only_exchanger(site, name), logs, progress=bar)
            found = latest.from_log(site, name, log, load_models(site, None))
    else:
        found = latest.from_store(site, name)
    if site.exchangers[name].advice and not any((hot_flow, cold_flow, duty, hot_dp, cold_dp, plot)):
        _by_the_site_file(site, name, found, as_json)
        return
    model = Model.of_results(site.exchangers[name], found.results, found.monitor.clean_law, drops)
    loads = load_ranges(model, {"hot": hot_flow, "cold": cold_flow})
    advice = advise(model, loads, required or model.present.duty)
    if plot:
        plot.write_bytes(draw(advice, name, plot.suffix[1:].lower(), display))
    if as_json:
        print_json(wording.data(advice, name))
    else:
        notes = [*wording.cautions(advice, display), *([f"Wrote {plot}."] if plot else [])]
        screen, headline = console(), wording.headline(advice, name, display)
        for part in (headline, "", wording.table(advice, display), "", *notes):
            screen.print(part)
    if advice.best is None:
        raise typer.Exit(1)


def _by_the_site_file(site: "Site", name: str, found: "Latest", as_json: bool) -> None:
    from foulwatch.planning.advice.live import Adviser
    from foulwatch.present import Display
    from foulwatch.present.live_advice import message_of

    if not found.results:
        raise FoulwatchError(f"{name} has no results yet; wait for one, or name a log that has")
    adviser = Adviser(site.exchangers[name])
    for result in found.results[:-1]:
        adviser.follow(result)
    advice = adviser.feed(found.results[-1], found.monitor, now=True)
    assert advice
    message = message_of(advice, site)
    if as_json:
        print_json(message)
    else:
        console().print(f"{name}, as on {Display.of(site).moment(advice.time)}:")
        console().print(message["message"])
    if advice.status != "advised":
        raise typer.Exit(1)


def _positive(flag: str, text: str | None, kind: str) -> float:
    """Zero if it is not given."""
    from foulwatch.site.units import parse_quantity

    if text is None:
        return 0.0
    try:
        value = parse_quantity(text, kind).si
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None
    if not 1e-6 < value < 1e12:
        raise InputError(f"{flag}: {text} is impossible; give a {kind} above zero")
    return value
