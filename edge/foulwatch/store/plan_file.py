"""`plan.json` in the state folder: the last plan that was made from the store, for the live page.

It is kept in words, as the daemon never loads the planner. To lose it costs one `foulwatch plan`.
"""

import json
from pathlib import Path
from typing import NamedTuple

from foulwatch.store.folder import overwrite, read_json

_VERSION = 1


class SavedCleaning(NamedTuple):
    exchanger: str
    cycle: int  # that it ends
    end: float  # of its downtime, if it begins at the last moment
    cells: list[str]


class SavedPlan(NamedTuple):
    made: float
    headline: str
    warnings: list[str]
    cycles: dict[str, int]  # that each exchanger was in
    heads: list[str]
    cleanings: list[SavedCleaning]
    legend: str
    notes: list[str]


def save_plan(state_dir: Path, plan: SavedPlan) -> None:
    saved = {"version": _VERSION, "plan": plan._asdict()}
    overwrite(state_dir / "plan.json", json.dumps(saved).encode())


def read_plan(state_dir: Path) -> SavedPlan | None:
    saved = read_json(state_dir / "plan.json")
    if saved.get("version") != _VERSION:
        return None
    try:
        plan = SavedPlan(**saved["plan"])
        return plan._replace(cleanings=[SavedCleaning(*own) for own in plan.cleanings])
    except (KeyError, TypeError):
        return None
