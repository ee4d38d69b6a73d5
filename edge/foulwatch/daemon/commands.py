"""Commands that change the state. The running daemon carries them out, or else the caller."""

import contextlib
from collections.abc import Iterable

from foulwatch.daemon import backfill
from foulwatch.daemon.models import ActiveModels
from foulwatch.daemon.recorder import Recorder
from foulwatch.errors import FoulwatchError
from foulwatch.records import Sample
from foulwatch.site import Site
from foulwatch.store import requests
from foulwatch.store.folder import InUseError, StateFolder
from foulwatch.store.reader import reading
from foulwatch.store.requests import Message
from foulwatch.store.staging import Outcome, staging
from foulwatch.store.store import Store


def backfill_log(
    site: Site, log: Iterable[tuple[str, Sample]], *, afresh: bool = False
) -> dict[str, Outcome]:
    folder, models = StateFolder(site.state_dir), ActiveModels(site).bundle
    with reading(site.state_dir) as stored, staging(folder, site.store, stored.uptime()) as staged:
        outcomes = backfill.stage(site, log, models, stored, staged, afresh=afresh)
        if any(outcome.changed for outcome in outcomes.values()):
            rebuilt = [name for name, outcome in outcomes.items() if outcome.rebuilt]
            submit(site, {"command": "backfill", "rebuilt": rebuilt})
    return outcomes


def submit(site: Site, request: Message) -> Message:
    """Has a request carried out, whether or not a daemon runs."""
    folder = StateFolder(site.state_dir)
    while True:
        try:
            with (
                folder.lock(request["command"]),
                contextlib.closing(Store(folder, site.store)) as store,
            ):
                reply = carry_out(site, Recorder(site, store, ActiveModels(site).bundle), request)
        except InUseError:
            if (answer := requests.ask(folder, request)) is not None:
                return answer
        else:
            if store.failure:
                raise FoulwatchError(
                    f"{folder.database}: {store.failure}; make room on the disk and try again"
                )
            return reply


def carry_out(site: Site, recorder: Recorder, request: Message) -> Message:
    if request["command"] == "backfill":
        backfill.adopt(site, recorder, request["rebuilt"])
        return {}
    events = recorder.clean(request["exchanger"], request["time"], request.get("note", ""))
    return {"events": [event.to_message() for event in events], "saved": recorder.save()}
