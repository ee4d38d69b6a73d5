"""What `backfill`, `cleaned` and `models` say of the state that they have changed."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from rich.console import Console

from foulwatch import vocabulary as words
from foulwatch.inference import registry
from foulwatch.inference.bundle import Bundle, BundleError, load_bundle
from foulwatch.present.display import Display
from foulwatch.site import Site
from foulwatch.store.staging import Outcome


def backfill_data(outcomes: Mapping[str, Outcome], remarks: Sequence[str]) -> dict[str, Any]:
    exchangers = {
        name: vars(own) | {"last_result": own.last_result and own.last_result.to_message()}
        for name, own in outcomes.items()
    }
    return {"exchangers": exchangers, "remarks": remarks}


def print_backfill(outcomes: Mapping[str, Outcome], remarks: Sequence[str]) -> None:
    for name, outcome in outcomes.items():
        print(f"{name}: {_loaded(outcome)}")
    for remark in remarks:
        print(f"note: {remark}")


def _loaded(outcome: Outcome) -> str:
    new = words.counted(outcome.new_rows, "row")
    parts = [f"loaded {new}" if outcome.changed else "nothing changed"]
    if outcome.known_rows:
        parts.append(f"{outcome.known_rows:,} rows were known already")
    if outcome.expired_rows:
        parts.append(
            f"{outcome.expired_rows:,} rows fall in a time that the monitor has seen but is no "
            "longer stored (--rebuild loads them)"
        )
    elif not outcome.changed:
        parts.append("after a correction of the site file or the log, add --rebuild")
    if outcome.rebuilt:
        parts.append("the state was rebuilt from the log and the stored readings")
    if outcome.last_result:
        parts.append(f"now in cycle {outcome.last_result.cycle}; see `foulwatch status`")
    return "; ".join(parts)


def print_cleaning(name: str, reply: Mapping[str, Any], display: Display) -> None:
    """`reply` is the writer's answer to the command `cleaned`."""
    for event in reply["events"]:
        print(f"{name}: {display.restate(event['message'])}")
    if not reply["events"]:
        print(f"{name}: this cleaning is known already; nothing changed")
    elif not reply["saved"]:
        print("The daemon cannot write to its disk: repeat this if it restarts before it can.")


def bundles_data(site: Site) -> list[dict[str, Any]]:
    """Oldest first, so the last is the active one. Each is loaded, to see that it can be."""
    folders = registry.folders(site.state_dir)
    return [
        {"active": at == len(folders) - 1, "shipped": at == 0, **_inspect(folder, site.backend)}
        for at, folder in enumerate(folders)
    ]


def _inspect(folder: Path, backend: str) -> dict[str, Any]:
    entry = {"id": folder.name, "trained_on": None, "folder": str(folder), "problem": None}
    try:
        manifest = load_bundle(folder, backend).manifest
    except BundleError as error:
        return entry | {"problem": str(error)}
    return entry | {"id": manifest.id, "trained_on": manifest.trained_on}


def print_bundles(console: Console, bundles: Sequence[Mapping[str, Any]]) -> None:
    for bundle in bundles:
        marks = ", ".join(mark for mark in ("shipped", "active") if bundle[mark])
        title = f"{'*' if bundle['active'] else ' '} {bundle['id']}" + f" ({marks})" * bool(marks)
        console.print(title, style="bold" if bundle["active"] else "", soft_wrap=True)
        if bundle["problem"]:
            console.print(f"    does not load: {bundle['problem']}", style="red", soft_wrap=True)
        else:
            text = "".join(filter(str.isprintable, bundle["trained_on"]))
            console.print(f"    trained on {text}", soft_wrap=True)


def print_activation(bundle: Bundle, *, is_rollback: bool) -> None:
    action = "Rolled back to" if is_rollback else "Installed"
    print(f"{action} {bundle.id}. A running daemon takes it up within seconds.")
