"""Make a site's state folder readable by the release before this one. Stop the daemon first."""

import argparse
import contextlib
import sys
from pathlib import Path

from foulwatch.errors import FoulwatchError
from foulwatch.site import Site, load_site
from foulwatch.store import migration
from foulwatch.store.folder import StateFolder
from foulwatch.store.reader import reading
from foulwatch.store.store import Store


def step_back(site: Site) -> str:
    """Says what it did. All of it is one transaction."""
    folder, afresh = StateFolder(site.state_dir), list[str]()
    if not folder.database.exists():
        return f"Nothing is stored in {folder.path}."
    with folder.lock("step-back"):
        with reading(folder.path) as reader:
            if reader.format() == migration.OLD_FORMAT:
                return f"{folder.path} has the older format already."
        with contextlib.closing(Store(folder, site.store)) as store:
            if not store.commit({}, lambda db: afresh.extend(migration.downgrade(db, folder))):
                raise FoulwatchError(
                    f"{folder.database}: {store.failure}; nothing was changed; make room on the "
                    "disk and try again"
                )
            store.release()
    said = f"{folder.path} has the older format again, with every result."
    if afresh:
        said += (
            f" There is no older state of {', '.join(afresh)}, which will begin afresh; "
            "`foulwatch backfill --rebuild` learns it again from a log."
        )
    return said


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path, metavar="SITE")
    try:
        print(step_back(load_site(parser.parse_args().site)))
    except (FoulwatchError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
