"""The released code, taken from git, to run beside today's."""

import atexit
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest

RELEASE = "09b0356"
ROOT = Path(__file__).resolve().parents[2]
_PACKAGES = ("edge", "export", "firmware_sim", "models")


class NoReleaseError(Exception):
    """This is a shallow clone, or no clone at all."""


@cache
def released_tree():
    """The release's files, unpacked for as long as this process lives."""
    archive = subprocess.run(["git", "-C", ROOT, "archive", RELEASE], capture_output=True)
    if archive.returncode:
        raise NoReleaseError(f"git does not have {RELEASE}; run `git fetch --unshallow`")
    tree = Path(tempfile.mkdtemp(prefix=f"foulwatch-{RELEASE}-"))
    atexit.register(shutil.rmtree, tree, ignore_errors=True)
    subprocess.run(["tar", "-x", "-C", tree], input=archive.stdout, check=True)
    return tree


def require_release():
    """For a test. CI has the whole history, so there its absence is a failure."""
    try:
        return released_tree()
    except NoReleaseError as error:
        (pytest.fail if os.environ.get("FOULWATCH_REQUIRE_TOOLS") else pytest.skip)(str(error))


def environment(tree):
    """Under this environment, Python imports foulwatch from `tree`, whatever is installed."""
    folders = [*(tree / name for name in _PACKAGES), tree, ROOT]
    path = os.pathsep.join(map(str, dict.fromkeys(folders)))
    return {**os.environ, "PYTHONPATH": path, "PYTHONSAFEPATH": "1", "ORT_DISABLE_TELEMETRY": "1"}
