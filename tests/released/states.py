"""State folders that the release left, and how one is taken up. Both releases run this code."""

import contextlib
import gzip
import json
import shutil
import tarfile
from pathlib import Path

from foulwatch.daemon.recorder import Recorder
from foulwatch.inference.registry import load_active
from foulwatch.records import Result, Sample
from foulwatch.site import load_site
from foulwatch.store.folder import StateFolder
from foulwatch.store.store import Store

FIXTURES = Path(__file__).parent / "fixtures"
STATES = (
    "mid-cycle", "learned", "assumed", "clean-due", "sensor-fault", "backlog", "shutdown", "crash",
)  # fmt: skip
EXCHANGER = "phe2"


def unpack(name, folder):
    """Puts a site file and its state folder into `folder`, and returns the site."""
    shutil.copy(FIXTURES / name / "site.yaml", folder)
    with tarfile.open(FIXTURES / name / "state.tar.gz") as archive:
        (folder / "state").mkdir()
        for member in archive:
            (folder / "state" / member.name).write_bytes(archive.extractfile(member).read())
    return load_site(folder / "site.yaml")


def recorded(name):
    """What the release had stored, the samples that came next, and what it made of them."""
    return json.loads(gzip.decompress((FIXTURES / name / "recorded.json.gz").read_bytes()))


def samples(rows):
    return [(EXCHANGER, Sample(time, dict(values), monotonic=time)) for time, values in rows]


@contextlib.contextmanager
def recording(site):
    """The store and the monitors, as the daemon opens them."""
    folder = StateFolder(site.state_dir)
    with folder.lock("run"), contextlib.closing(Store(folder, site.store)) as store:
        store.consumers = ("mqtt",)
        yield Recorder(site, store, load_active(site.state_dir))


def go_on(recorder, rows):
    """Feeds samples, and returns the messages of their results and of their events."""
    results, events = [], []
    last_id = max((m.id for m in recorder.store.pending("all", 0, 10**6)), default=0)
    for name, sample in samples(rows):
        recorder.feed(name, sample)
        recorder.release()
        for message in recorder.store.pending("all", last_id, 10**6):
            last_id = message.id
            (events if message.kind == "event" else results).append(json.loads(message.payload))
    return results, events


def as_stored(record):
    return record.to_message() | {"readings": record.readings if type(record) is Result else None}
