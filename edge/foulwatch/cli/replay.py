"""`foulwatch replay`."""

import gc
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from foulwatch.cli.common import JsonOption, SiteArgument, console, print_json
from foulwatch.cli.replaying import ExchangerOption, ModelsOption, load_models, log_progress
from foulwatch.errors import InputError


def command(
    site_file: SiteArgument,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Text files or workbooks.")],
    out: Annotated[
        Path | None,
        typer.Option(metavar="RESULTS.csv", help="Write the results here; - is standard output."),
    ] = None,
    events: Annotated[
        Path | None, typer.Option(metavar="EVENTS.csv", help="Write cleanings and alarms here.")
    ] = None,
    advice: Annotated[
        Path | None, typer.Option(metavar="ADVICE.csv", help="Write the live advice here.")
    ] = None,
    exchanger: ExchangerOption = None,
    models: ModelsOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run the monitor over a log. It touches no state and no network.

    Example: `foulwatch replay site.yaml log.csv --out results.csv`
    """
    from foulwatch.files import output_file
    from foulwatch.present import Digest, Display
    from foulwatch.present.recap import print_recap, recap_data
    from foulwatch.records import Result
    from foulwatch.replay import replay
    from foulwatch.results_csv import EventWriter, ResultWriter
    from foulwatch.site import load_site
    from foulwatch.sources.logs import only_exchanger, read_log

    piped = [out, events, advice].count(Path("-"))
    if piped + as_json > 1:
        raise InputError("only one of --out, --events, --advice and --json can use standard output")
    site = only_exchanger(load_site(site_file), exchanger)
    is_advised = any(own.advice for own in site.exchangers.values())
    if advice and not is_advised:
        raise InputError("--advice: no exchanger has an `advice` section; add one to the site file")
    digests = {name: Digest(name) for name in site.exchangers}
    inputs = [site_file, *logs]
    with ExitStack() as stack:
        if out:
            results_stream = stack.enter_context(output_file(out, protect=inputs))
        if events:
            taken = [*inputs, out] if out else inputs
            events_stream = stack.enter_context(output_file(events, protect=taken))
        advice_log = None
        if is_advised:
            from foulwatch.present.live_advice import AdviceLog

            taken = [*inputs, *filter(None, (out, events))]
            stream = stack.enter_context(output_file(advice, protect=taken)) if advice else None
            advice_log = AdviceLog(site, stream)
        bundle = load_models(site, models)
        log = read_log(site, logs, progress=stack.enter_context(log_progress()))
        result_writer = ResultWriter(results_stream) if out else None
        event_writer = EventWriter(events_stream) if events else None
        gc.freeze()  # or each full collection would walk through all that was imported
        for record in replay(site, log, bundle, on_advice=advice_log.add if advice_log else None):
            digests[record.exchanger].add(record)
            if isinstance(record, Result):
                if result_writer:
                    result_writer.write_result(record)
            elif event_writer:
                event_writer.write(record.to_message())
    last_advice = advice_log.last if advice_log else {}
    if as_json:
        print_json(recap_data(log.summary, digests.values(), last_advice))
        return
    screen = console(stderr=bool(piped))
    print_recap(screen, log.summary, digests.values(), Display.of(site), last_advice)
    written = " and ".join(
        str(path) for path in (out, events, advice) if path and path != Path("-")
    )
    if written or not piped:
        closing = f"Wrote {written}." if written else "Add --out RESULTS.csv to keep the results."
        screen.print(f"\n{closing}", soft_wrap=True)
