"""An offline bundle as it comes out of its archive, and how it becomes a release folder."""

from __future__ import annotations

import hashlib
import importlib.util
import json
import shutil
import sys
import sysconfig
import zipfile
from collections.abc import Iterable
from pathlib import Path

from installer import SetupError

FORMAT_VERSION = 1
MANIFEST = "bundle.json"
CHECKSUMS = "SHA256SUMS"
# By the interpreter, not the kernel: a 32-bit system often runs on a 64-bit kernel.
ARCHITECTURES = {
    "aarch64-linux-gnu": "arm64",
    "x86_64-linux-gnu": "x86-64",
    "arm-linux-gnueabihf": "armv7",
}

_MODULES = {
    "foulwatch": "foulwatch.cli",
    "verify": "verify",
    "setup": "install",
    "configure": "installer.debian",
    "step-back": "foulwatch.store.step_back",
}
# The path is resolved once, so a process stays with its release when `current` moves on.
_LAUNCHER = """#!{python} {flags}
import os, sys
release = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
sys.path[:0] = [os.path.join(release, "lib"), release]
from {module} import main
main()
"""


def sha256(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def write_checksums(folder: Path) -> None:
    files = sorted(path for path in folder.rglob("*") if path.is_file() and path.name != CHECKSUMS)
    lines = (f"{sha256(path)}  {path.relative_to(folder)}\n" for path in files)
    (folder / CHECKSUMS).write_text("".join(lines))


def state_format(release: Path) -> int:
    """The format of the state folder that a release writes. The first releases do not say."""
    return int(json.loads((release / MANIFEST).read_text()).get("state_format", 1))


def this_platform() -> tuple[str, str]:
    """The architecture and the Python version that a bundle must have been built for."""
    triplet = str(sysconfig.get_config_var("MULTIARCH"))
    return ARCHITECTURES.get(triplet, triplet), "{}.{}".format(*sys.version_info)


class Package:
    """A bundle whose checksums hold. Files that they do not list are left where they are."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._files = self._checked_files()
        self.manifest = json.loads((folder / MANIFEST).read_text())
        # Two builds of one version may differ in their dependencies or models.
        self.release_name = f"{self.manifest['version']}-{sha256(folder / CHECKSUMS)[:8]}"

    def _checked_files(self) -> list[str]:
        if not (self._folder / "wheels").is_dir() or not (self._folder / CHECKSUMS).is_file():
            raise SetupError(
                f"{self._folder} is no bundle; build one with deploy/bundle.py, unpack it, "
                "and run the install.py inside it"
            )
        lines = (self._folder / CHECKSUMS).read_text(errors="replace").splitlines()
        listed = {line[66:]: line[:64] for line in lines}
        wheels = (f"wheels/{path.name}" for path in self._folder.glob("wheels/[!.]*.whl"))
        for name in sorted({MANIFEST, *wheels, *listed}):
            path = self._folder / name
            if not path.is_file() or sha256(path) != listed.get(name):
                raise SetupError(
                    f"{path} is missing, or is not what {CHECKSUMS} lists; copy the archive "
                    "again, and unpack it into an empty folder"
                )
        return list(listed)

    def require_fit(self) -> None:
        architecture, python = this_platform()
        if architecture not in ARCHITECTURES.values() or sys.version_info[:2] < (3, 11):
            raise SetupError(
                f"this is Python {python} on {architecture}; foulwatch needs Python 3.11 or later, "
                "on arm64, x86-64 or ARMv7 with glibc, as in Debian 12"
            )
        built_for = self.manifest["architecture"], self.manifest["python"]
        if built_for != (architecture, python):
            raise SetupError(
                f"this bundle is for Python {built_for[1]} on {built_for[0]}, but this is Python "
                f"{python} on {architecture}; build one with "
                f"`deploy/bundle.py {architecture} --python {python}`"
            )
        if self.manifest["system_numpy"] and not importlib.util.find_spec("numpy"):
            raise SetupError("on ARMv7 numpy comes from the system; install python3-numpy first")

    def unpack(self, release: Path, python: Path, programs: Iterable[str]) -> None:
        """The wheels were resolved when the bundle was built, so the gateway needs no pip."""
        for name in self._files:
            if name.endswith(".whl"):
                with zipfile.ZipFile(self._folder / name) as wheel:
                    wheel.extractall(release / "lib")
            else:
                (release / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(self._folder / name, release / name)
        flags = "-I" if self.manifest["system_numpy"] else "-IS"
        (release / "bin").mkdir()
        for name in programs:
            launcher = release / "bin" / name
            launcher.write_text(_LAUNCHER.format(python=python, flags=flags, module=_MODULES[name]))
            launcher.chmod(0o755)
