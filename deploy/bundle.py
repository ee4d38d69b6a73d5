"""Build the archive that installs foulwatch on a gateway with no internet.

Run it on any Linux machine that reaches PyPI. Example: python3 deploy/bundle.py arm64
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tarfile
import tempfile
import tomllib
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from installer import SetupError
from installer.package import ARCHITECTURES, FORMAT_VERSION, MANIFEST, sha256, write_checksums

DEPLOY = Path(__file__).resolve().parent
PROJECT = DEPLOY.parent
SHIPPED = ("install.py", "verify.py", "foulwatch.service", "installer", "examples")
# The wheels' name for each processor, and the newest glibc 2.x that they may ask for.
WHEEL_PLATFORMS = {"arm64": ("aarch64", 28), "x86-64": ("x86_64", 28), "armv7": ("armv7l", 31)}
NO_ARMV7_WHEEL = ("numpy", "onnxruntime", "PyYAML")
NO_ARMV7_EXTRA = {"report", "plan", "opcua"}  # matplotlib, highspy and cffi have no wheel
DESK_EXTRAS = ("demo", "sim", "study", "train", "dev")  # of no use on a gateway


def assemble(folder: Path, architecture: str, python: str, extras: Sequence[str] = ()) -> str:
    """Fills `folder` with what the archive and the Debian package hold. Returns the version."""
    if architecture == "armv7" and (lacking := NO_ARMV7_EXTRA.intersection(extras)):
        raise SetupError(f"the extra `{min(lacking)}` has no ARMv7 wheels; leave it out")
    own_wheel = _build_own_wheel(folder / "wheels")
    version = own_wheel.name.split("-")[1]
    manifest = {
        "format": FORMAT_VERSION,
        "version": version,
        "models": _models_id(own_wheel),
        "state_format": _state_format(own_wheel),
        "architecture": architecture,
        "python": python,
        "system_numpy": architecture == "armv7",
        "extras": sorted(set(extras)),
    }
    _fetch_wheels(folder / "wheels", architecture, python, _requirements(extras))
    _copy_shipped(folder)
    (folder / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n")
    write_checksums(folder)
    return version


def build(architecture: str, python: str, out: Path, extras: Sequence[str] = ()) -> Path:
    """Returns the archive. `<archive>.sha256` lies beside it."""
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".bundle-", dir=out) as scratch:
        folder = Path(scratch, "bundle")
        version = assemble(folder, architecture, python, extras)
        name = f"foulwatch-{version}-{architecture}-py{python}"
        draft = Path(scratch, f"{name}.tar.gz")
        with tarfile.open(draft, "w:gz", compresslevel=1) as tar:  # wheels are compressed already
            tar.add(folder, name, filter=_owned_by_root)
        archive = draft.replace(out / draft.name)
    Path(f"{archive}.sha256").write_text(f"{sha256(archive)}  {archive.name}\n")
    return archive


def _pip(purpose: str, *arguments: str | Path, **environment: str) -> None:
    command = [sys.executable, "-m", "pip", "--disable-pip-version-check", "-q", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment)
    if done.returncode:
        last_words = "\n".join(done.stderr.strip().splitlines()[-5:])
        raise SetupError(f"pip could not {purpose}:\n{last_words}")


def _build_own_wheel(wheels: Path) -> Path:
    _pip("build foulwatch", "wheel", "--no-deps", "-w", wheels, PROJECT)
    (wheel,) = wheels.iterdir()
    return wheel


def _models_id(wheel: Path) -> str:
    with zipfile.ZipFile(wheel) as content:
        try:
            return str(json.loads(content.read("foulwatch_models/manifest.json"))["id"])
        except KeyError:
            raise SetupError("models/foulwatch_models holds no models; restore it") from None


def _state_format(wheel: Path) -> int:
    with zipfile.ZipFile(wheel) as content:
        source = content.read("foulwatch/store/database.py").decode()
    return int(re.findall(r"^SCHEMA_VERSION = (\d+)", source, re.MULTILINE)[0])


def _project() -> dict[str, Any]:
    return dict(tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"])


def _requirements(extras: Sequence[str]) -> list[str]:
    """Without their markers, which pip would judge by this machine and not by the gateway."""
    project = _project()
    added = (line for extra in extras for line in project["optional-dependencies"][extra])
    return [line.partition(";")[0] for line in (*project["dependencies"], *added)]


def _fetch_wheels(wheels: Path, architecture: str, python: str, requirements: list[str]) -> None:
    if architecture == "armv7":
        (yaml,) = (line for line in requirements if line.startswith("PyYAML"))
        pure = ("--no-deps", "--no-cache-dir", "--no-binary", "PyYAML")
        _pip("build PyYAML", "wheel", *pure, "-w", wheels, yaml, PYYAML_FORCE_LIBYAML="0")
        requirements = [line for line in requirements if not line.startswith(NO_ARMV7_WHEEL)]
    machine, glibc = WHEEL_PLATFORMS[architecture]
    tags = ["manylinux2014", *(f"manylinux_2_{minor}" for minor in range(17, glibc + 1))]
    _pip(
        f"fetch the wheels for Python {python} on {architecture}",
        *("download", "-d", wheels, "--only-binary=:all:", "--python-version", python),
        *(f"--platform={tag}_{machine}" for tag in tags),
        *requirements,
    )


def _copy_shipped(folder: Path) -> None:
    for name in SHIPPED:
        if (DEPLOY / name).is_dir():
            shutil.copytree(DEPLOY / name, folder / name, ignore=shutil.ignore_patterns("__*__"))
        else:
            shutil.copy(DEPLOY / name, folder)


def _owned_by_root(entry: tarfile.TarInfo) -> tarfile.TarInfo:
    entry.uid = entry.gid = 0
    entry.uname = entry.gname = "root"
    entry.mode = 0o755 if entry.isdir() or entry.name.endswith("/install.py") else 0o644
    return entry


def _python_version(text: str) -> str:
    match = re.fullmatch(r"3\.(\d+)(\.\d+)?", text)
    if not match or int(match[1]) < 11:
        raise argparse.ArgumentTypeError(f"{text!r} will not do; give 3.11 or a later one")
    return f"3.{match[1]}"


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--python",
        type=_python_version,
        default="3.11",
        help="what `python3 --version` says on the gateway (default: 3.11, as in Debian 12)",
    )
    parser.add_argument(
        "--extra",
        action="append",
        default=[],
        choices=[name for name in _project()["optional-dependencies"] if name not in DESK_EXTRAS],
        help="add the libraries of an optional part; repeat it for several",
    )
    parser.add_argument(
        "--report", action="append_const", dest="extra", const="report", help="--extra report"
    )
    parser.add_argument("--out", type=Path, default=PROJECT / "dist", help="default: dist/")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("architecture", choices=ARCHITECTURES.values(), help="the gateway's")
    add_options(parser)
    options = parser.parse_args()
    try:
        print(build(options.architecture, options.python, options.out, options.extra))
    except (SetupError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
