"""Offline bundles, built by the real command and installed under a scratch root."""

import contextlib
import json
import shutil
import subprocess
import sys
import tempfile
import zipfile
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


def build_bundle(folder, architecture, python_version):
    """Builds, checks and unpacks the archive as the manual says, and returns its folder."""
    options = architecture, "--python", python_version, "--out", folder
    built = subprocess.check_output([sys.executable, DEPLOY / "bundle.py", *options], text=True)
    archive = Path(built.strip())
    subprocess.run(["sha256sum", "--quiet", "-c", f"{archive}.sha256"], cwd=folder, check=True)
    subprocess.run(["tar", "-xf", archive], cwd=folder, check=True)
    return folder / archive.name.removesuffix(".tar.gz")


def variant(bundle, folder, number, edits=(), **manifest):
    """The bundle as another version, with text added to the end of some of its files.

    It lacks ONNX Runtime, to be quicker.
    """
    copy = folder / f"bundle-{number}"
    shutil.copytree(bundle, copy, ignore=shutil.ignore_patterns("onnxruntime-*", "__pycache__"))
    edits = {"foulwatch/__init__.py": f"__version__ = {number!r}\n", **dict(edits)}
    (wheel,) = bundle.glob("wheels/foulwatch-*")
    with zipfile.ZipFile(wheel) as old, zipfile.ZipFile(copy / "wheels" / wheel.name, "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name) + edits.pop(name, "").encode())
    assert not edits
    described = json.loads((copy / "bundle.json").read_text())
    (copy / "bundle.json").write_text(json.dumps(described | {"version": number} | manifest))
    names = [line[66:] for line in (copy / "SHA256SUMS").read_text().splitlines()]
    kept = [name for name in names if (copy / name).exists()]
    (copy / "SHA256SUMS").write_bytes(subprocess.check_output(["sha256sum", *kept], cwd=copy))
    return copy
