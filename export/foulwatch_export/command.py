"""`foulwatch train`."""

import shlex
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from foulwatch.cli.common import JsonOption, console, print_json
from foulwatch.cli.replaying import ExchangerOption, log_progress
from foulwatch.errors import InputError

if TYPE_CHECKING:
    from foulwatch_export.forecast.tuning import Verdict

_FEW_CYCLES = 3


class Recipe(StrEnum):
    TUNE = "tune"
    REFERENCE = "reference"


def command(
    site_file: Annotated[Path | None, typer.Argument(metavar="SITE", help="The site file.")] = None,
    logs: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="LOG...", help="Logs with finished cycles; without any, stored history."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The bundle's folder. Default: tuned/ or reference/."),
    ] = None,
    recipe: Annotated[
        Recipe, typer.Option(help="Fine-tune the shipped bundle, or train the reference networks.")
    ] = Recipe.TUNE,
    exchanger: ExchangerOption = None,
    as_json: JsonOption = False,
) -> None:
    """Fine-tune the forecast on a plant's history, and say whether it is better.

    It must beat the shipped bundle and the rule of thumb.
    The last whole cycles are kept out of training, to judge by. Nothing is installed.
    `--recipe reference` needs no SITE and LOG: it then uses the sugar mill's published cycle.

    Example: `foulwatch train site.yaml 2025.csv 2026.csv --out tuned/`
    """
    if (not site_file) if recipe is Recipe.TUNE else bool(site_file) != bool(logs):
        raise InputError("give a site file and a log, such as `foulwatch train site.yaml log.csv`")
    folder = out or Path("tuned" if recipe is Recipe.TUNE else "reference")
    _check_folder(folder)
    import torch

    torch.set_num_threads(1)
    if recipe is Recipe.REFERENCE:
        _reference(site_file, logs or [], exchanger, folder, as_json)
    elif site_file:
        _tune(site_file, logs or [], exchanger, folder, as_json)


def _check_folder(folder: Path) -> None:
    from foulwatch.inference.manifest import FILE_NAME

    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: this is a file; --out names a folder")
    if (folder / FILE_NAME).exists():
        raise InputError(f"{folder} holds a bundle already; remove it, or give another --out")


def _tune(
    site_file: Path, logs: list[Path], exchanger: str | None, folder: Path, as_json: bool
) -> None:
    from foulwatch.inference.bundle import load_bundle, shipped_folder
    from foulwatch.site import load_site
    from foulwatch.sources.logs import only_exchanger, read_log
    from foulwatch.store.reader import StoredLog
    from foulwatch_export import tables
    from foulwatch_export.evaluation import card
    from foulwatch_export.evaluation.evaluation import counted, plain
    from foulwatch_export.evaluation.history import read_history
    from foulwatch_export.forecast import tuning
    from foulwatch_export.progress import stage

    site = only_exchanger(load_site(site_file), exchanger)
    shipped, screen = load_bundle(shipped_folder(), site.backend), console(stderr=True)
    stored = None if logs else StoredLog(site.state_dir, site.exchangers)
    with log_progress() as on_rows:
        history = read_history(site, stored or read_log(site, logs, progress=on_rows), shipped)
    learned, held_back = tuning.split(history)
    with stage(screen, f"Learning from {counted(learned, 'cycle')}") as progress:
        tuned = tuning.tune(history, learned, shipped, folder, progress)
    with stage(screen, f"Judging on the last {counted(held_back, 'cycle')}") as progress:
        log = stored or read_log(
            site, logs, progress=lambda done, total: progress(done / (total or 1e18))
        )
        verdict = tuning.judge(history, held_back, log, tuned)
    if as_json:
        cycles = {"learned": [c.name for c in learned], "held_back": [c.name for c in held_back]}
        head = {"models": tuned.id, "folder": str(folder), "better": verdict.better}
        print_json(head | cycles | plain(verdict) | {"notes": history.notes})
        return
    title = f"Forecast error on the last {counted(held_back, 'cycle')}, kept out of training"
    note = " ".join([*history.notes, card.ERROR_NOTE])
    tables.show(console(), [card.forecast_table(title, note, verdict._asdict())])
    print(f"\nWrote {tuned.id} to {folder}.\n{_advice(verdict, site_file, folder)}")
    if len(held_back) < _FEW_CYCLES:
        print(f"With {counted(held_back, 'cycle')} to judge by, chance may have decided this.")


def _advice(verdict: "Verdict", site_file: Path, folder: Path) -> str:
    if verdict.better:
        gain = 1 - verdict.tuned.monitor / verdict.shipped.monitor
        install = shlex.join(["foulwatch", "models", "install", str(site_file), str(folder)])
        return (
            f"It beats the shipped bundle, with {gain:.0%} less error, and the rule of thumb too. "
            f"To use it:\n  {install}"
        )
    if verdict.beats_shipped:
        return (
            "It beats the shipped bundle on these cycles, but not the rule of thumb, so what it "
            "has learned is no more than the earlier cycles show. Keep the shipped bundle."
        )
    return (
        "It does not beat the shipped bundle, so keep that one. To do so it needs a clearly "
        "smaller error, with an interval that still holds."
    )


def _reference(
    site_file: Path | None, logs: list[Path], exchanger: str | None, folder: Path, as_json: bool
) -> None:
    from foulwatch.cli.selection import one_exchanger
    from foulwatch.site import load_site
    from foulwatch.sources.logs import only_exchanger, read_log
    from foulwatch_export import tables
    from foulwatch_export.evaluation.evaluation import plain
    from foulwatch_export.progress import stage
    from foulwatch_export.reference import recipe
    from foulwatch_export.reference.sugar_mill import sugar_mill
    from foulwatch_export.reference.table import measured_cycle

    measured = sugar_mill()
    if site_file:
        site = load_site(site_file)
        site = only_exchanger(site, name := one_exchanger(site, exchanger))
        with log_progress() as on_rows:
            measured = measured_cycle(site, name, read_log(site, logs, progress=on_rows))
    with stage(console(stderr=True), "Training the reference networks") as progress:
        outcome = recipe.train_reference(measured, folder, progress)
    bundle = outcome.bundle
    if as_json:
        head = {"models": bundle.id, "folder": str(folder), "points": outcome.points}
        print_json(head | {"splits": plain(outcome.scores), "published_r2": recipe.PUBLISHED_R2})
        return
    tables.show(console(), recipe.tables(outcome))
    print(f"\nWrote {bundle.id} to {folder}, trained on {bundle.manifest.trained_on}.")
    print("It knows that exchanger alone; elsewhere the monitor falls back on balance and trend.")
