"""`foulwatch evaluate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from foulwatch.cli.common import JsonOption, console, print_json
from foulwatch.cli.replaying import ExchangerOption, ModelsOption, log_progress
from foulwatch.errors import InputError

if TYPE_CHECKING:
    from foulwatch.inference.bundle import Bundle
    from foulwatch_export.evaluation.evaluation import Evaluation

_PLANTS = 60


def command(
    site_file: Annotated[
        Path | None, typer.Argument(metavar="[SITE]", help="With LOG, judge on a plant's history.")
    ] = None,
    logs: Annotated[
        list[Path] | None, typer.Argument(metavar="[LOG...]", help="Logs with finished cycles.")
    ] = None,
    models: ModelsOption = None,
    plants: Annotated[
        int | None,
        typer.Option(min=1, metavar="N", help=f"How many plants to simulate. Default: {_PLANTS}."),
    ] = None,
    curves: Annotated[
        Path | None,
        typer.Option(metavar="CSV", help="Also judge on R_f curves: curve, operating_h, r_f."),
    ] = None,
    exchanger: ExchangerOption = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write a model card and its plots here.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Score a bundle beside a rule of thumb, a calendar, a straight line and a Kern-Seaton fit.

    Without SITE and LOG it is judged on simulated plants that training never saw.

    Example: `foulwatch evaluate site.yaml 2025.csv 2026.csv --out card/`
    """
    from foulwatch_export import tables
    from foulwatch_export.evaluation import card, evaluation, targets
    from foulwatch_export.evaluation.curves import read_curves

    _check_usage(site_file, logs, plants, exchanger, out)
    if out:
        # Before the long run, as it needs matplotlib.
        from foulwatch_export.evaluation.plots import plot
    measured = read_curves(curves) if curves else {}
    if site_file and logs:
        bundle, judged = _on_log(site_file, logs, exchanger, models)
    else:
        bundle, judged = _on_plants(plants or _PLANTS, models)
    evaluation.add_curves(judged, bundle, measured)
    if as_json:
        print_json(judged.data() | {"targets": [t._asdict() for t in targets.targets(judged)]})
    else:
        console().print(card.introduction(judged))
        tables.show(console(), card.tables(judged))
    if out:
        out.mkdir(parents=True, exist_ok=True)
        plot(judged, out / card.PLOT_NAME)
        (out / card.CARD_NAME).write_text(card.model_card(judged), encoding="utf-8")
    if not as_json:
        print(f"\nWrote {out / card.CARD_NAME}." if out else "\nAdd --out DIR for the plots.")


def _check_usage(
    site_file: Path | None,
    logs: list[Path] | None,
    plants: int | None,
    exchanger: str | None,
    out: Path | None,
) -> None:
    if site_file and not logs:
        raise InputError("give a LOG after SITE, or neither; a bundle is named with --models DIR")
    if site_file and plants:
        raise InputError("--plants is for simulated plants; drop it, or SITE and LOG")
    if exchanger and not site_file:
        raise InputError("--exchanger needs SITE and LOG")
    if out and out.exists() and not out.is_dir():
        raise InputError(f"{out}: this is a file; --out names a folder")


def _load(folder: Path | None, backend: str) -> "Bundle":
    from foulwatch.inference.bundle import BundleError, load_bundle, shipped_folder

    try:
        return load_bundle(folder or shipped_folder(), backend)
    except BundleError as error:
        raise (InputError if folder else BundleError)(str(error)) from None


def _on_plants(count: int, models: Path | None) -> tuple["Bundle", "Evaluation"]:
    from foulwatch_export.evaluation.evaluation import on_plants
    from foulwatch_export.progress import stage

    bundle = _load(models, "auto")
    with stage(console(stderr=True), f"Running {count} simulated plants") as progress:
        return bundle, on_plants(bundle, count, progress)


def _on_log(
    site_file: Path, logs: list[Path], exchanger: str | None, models: Path | None
) -> tuple["Bundle", "Evaluation"]:
    from foulwatch.site import load_site
    from foulwatch.sources.logs import only_exchanger, read_log
    from foulwatch_export.evaluation.evaluation import on_history
    from foulwatch_export.evaluation.history import read_history

    site = only_exchanger(load_site(site_file), exchanger)
    bundle = _load(models, site.backend)
    with log_progress() as progress:
        history = read_history(site, read_log(site, logs, progress=progress), bundle)
    return bundle, on_history(bundle, history)
