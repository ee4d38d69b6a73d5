"""Offline bundles, built by the real command and installed under a scratch root."""

import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.support.common import ROOT

DEPLOY = ROOT / "deploy"
SYSTEM_PYTHON = "/usr/bin/python3"


@contextlib.contextmanager
def open_scratch():
    """A temporary folder that the service's user may enter, as it may not enter pytest's."""
    with tempfile.TemporaryDirectory(prefix="foulwatch-") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


def version_of(python):
    code = "import sys; print('%d.%d' % sys.version_info[:2])"
    return subprocess.check_output([python, "-c", code], text=True).strip()


def build_bundle(folder, architecture, python):
    """Builds, checks and unpacks the archive as the manual says, and returns its folder."""
    options = architecture, "--python", version_of(python), "--out", folder
    built = subprocess.check_output([sys.executable, DEPLOY / "bundle.py", *options], text=True)
    archive = Path(built.strip())
    subprocess.run(["sha256sum", "--quiet", "-c", f"{archive}.sha256"], cwd=folder, check=True)
    subprocess.run(["tar", "-xf", archive], cwd=folder, check=True)
    return folder / archive.name.removesuffix(".tar.gz")
