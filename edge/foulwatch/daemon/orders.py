"""Changes that a user orders. The running daemon carries them out, or else the command itself."""

import contextlib

from foulwatch.daemon import backfill
from foulwatch.daemon.models import ActiveModels
from foulwatch.daemon.recorder import Recorder
from foulwatch.errors import FoulwatchError
from foulwatch.site import Site
from foulwatch.store import requests
from foulwatch.store.folder import InUseError, StateFolder
from foulwatch.store.requests import Message
from foulwatch.store.store import Store


def submit(site: Site, order: Message) -> Message:
    """Has an order carried out, whether or not a daemon runs."""
    folder = StateFolder(site.state_dir)
    while True:
        try:
            with (
                folder.lock(order["command"]),
                contextlib.closing(Store(folder, site.store)) as store,
            ):
                reply = carry_out(site, Recorder(site, store, ActiveModels(site).bundle), order)
        except InUseError:
            if (answer := requests.ask(folder, order)) is not None:
                return answer
        else:
            if store.failure:
                raise FoulwatchError(
                    f"{folder.database}: {store.failure}; make room on the disk and try again"
                )
            return reply


def carry_out(site: Site, recorder: Recorder, order: Message) -> Message:
    if order["command"] == "backfill":
        backfill.adopt(site, recorder)
        return {}
    events = recorder.clean(order["exchanger"], order["time"])
    return {"events": [event.to_message() for event in events], "saved": recorder.save()}
