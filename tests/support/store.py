"""Records to store, and a disk that can be made to refuse writes."""

import contextlib
import random
import resource

from foulwatch.records import Result
from foulwatch.site.store import StoreSettings
from foulwatch.store.folder import StateFolder
from foulwatch.store.store import Store

START = 1_790_000_000.0


def result(minute=0, exchanger="phe"):
    noise = random.Random(minute).random
    return Result(
        START + 60 * minute,
        0,
        exchanger,
        quality="good",
        k_f=2000 + noise(),
        r_f=1e-4 * noise(),
        clean_by=START + 86400,
        alarms=["clean_soon"],
        readings={name: 350 + noise() for name in ("hot_in", "hot_out", "cold_in", "cold_out")},
    )


def open_store(path, **settings):
    store = Store(StateFolder(path), StoreSettings(**settings))
    store.consumers = ("mqtt",)
    return store


def store_results(store, count, snapshots=None):
    """Adds results a minute apart and releases them. Returns whether they reached the disk."""
    for _ in range(count):
        store.uptime += 60
        store.add(result(store.counters["phe", "history"]))
    saved = store.commit(snapshots or {})
    store.release()
    return saved


def pending_seqs(store, consumer="mqtt"):
    return [message.seq for message in store.pending(consumer, None, 10**6)]


@contextlib.contextmanager
def writes_refused(beyond=4096, pid=0):
    """The kernel fails every write past this offset of any file, as it does on a full disk."""
    before = resource.prlimit(pid, resource.RLIMIT_FSIZE)
    resource.prlimit(pid, resource.RLIMIT_FSIZE, (beyond, before[1]))
    try:
        yield
    finally:
        with contextlib.suppress(ProcessLookupError):
            resource.prlimit(pid, resource.RLIMIT_FSIZE, before)
