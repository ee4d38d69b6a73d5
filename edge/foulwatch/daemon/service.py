"""The daemon as a process: its log, its signals and its source."""

import logging
import os
import signal
import time
from pathlib import Path

from foulwatch.daemon.loop import Daemon, Source
from foulwatch.daemon.serving import check_outlets
from foulwatch.site import Site, load_site
from foulwatch.sources.poller import Poller


def serve(site_file: Path) -> None:
    def load() -> tuple[Site, Source]:
        site = load_site(site_file)
        source = Poller(site)
        check_outlets(site)
        return site, source

    _start_logging()
    daemon = Daemon(*load())
    signal.signal(signal.SIGTERM, lambda *_: daemon.stop())
    signal.signal(signal.SIGINT, lambda *_: daemon.stop())
    signal.signal(signal.SIGHUP, lambda *_: daemon.request_reload(load))
    daemon.run()


def _start_logging() -> None:
    stamp = "" if "JOURNAL_STREAM" in os.environ else "%(asctime)s "  # the journal has its own
    formatter = logging.Formatter(f"{stamp}%(levelname)s %(message)s", "%Y-%m-%dT%H:%M:%SZ")
    formatter.converter = time.gmtime
    handler = logging.StreamHandler()
    handler.setFormatter(formatter)
    logger = logging.getLogger("foulwatch")
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logging.raiseExceptions = False  # the log may be on the disk that is full
