"""Offline bundles, built by the real command and installed under a scratch root."""

import contextlib
import json
import shutil
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

from tests.released.source import require_release
from tests.support.common import ROOT

DEPLOY = ROOT / "deploy"
SYSTEM_PYTHON = "/usr/bin/python3"


@contextlib.contextmanager
def open_scratch():
    """A temporary folder that the service's user may enter, as it may not enter pytest's."""
    with tempfile.TemporaryDirectory(prefix="foulwatch-") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


def call(*command, status=0):
    done = subprocess.run(command, capture_output=True, text=True, timeout=600)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr or status
    return done.stdout + done.stderr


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


def released_bundle(bundle, folder):
    """The code and the installer of 09b0356, with this bundle's libraries but for ONNX Runtime."""
    tree, copy = require_release(), folder / "bundle-released"
    shutil.copytree(bundle, copy, ignore=shutil.ignore_patterns("onnxruntime-*", "__pycache__"))
    ignored = shutil.ignore_patterns("bundle.py", "__pycache__")
    shutil.copytree(tree / "deploy", copy, ignore=ignored, dirs_exist_ok=True)
    (wheel,) = copy.glob("wheels/foulwatch-*")
    with zipfile.ZipFile(wheel, "w") as content:
        for top in (tree / "edge", tree / "models"):
            for path in top.rglob("*"):
                content.write(path, path.relative_to(top))
    described = json.loads((copy / "bundle.json").read_text())
    del described["state_format"]
    (copy / "bundle.json").write_text(json.dumps(described | {"version": "0.1.0"}))
    names = [path.relative_to(copy) for path in copy.rglob("*") if path.is_file()]
    names.remove(Path("SHA256SUMS"))
    (copy / "SHA256SUMS").write_bytes(subprocess.check_output(["sha256sum", *names], cwd=copy))
    return copy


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
