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
from pathlib import Path

from installer import SetupError
from installer.package import ARCHITECTURES, FORMAT_VERSION, MANIFEST, sha256, write_checksums

DEPLOY = Path(__file__).resolve().parent
PROJECT = DEPLOY.parent
SHIPPED = ("install.py", "verify.py", "foulwatch.service", "installer", "examples")
# The wheels' name for each processor, and the newest glibc 2.x that they may ask for.
WHEEL_PLATFORMS = {"arm64": ("aarch64", 28), "x86-64": ("x86_64", 28), "armv7": ("armv7l", 31)}
NO_ARMV7_WHEEL = ("numpy", "onnxruntime", "PyYAML")


def build(architecture: str, python: str, out: Path, *, report: bool = False) -> Path:
    """Returns the archive. `<archive>.sha256` lies beside it."""
    if report and architecture == "armv7":
        raise SetupError("matplotlib has no ARMv7 wheel; leave out --report")
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".bundle-", dir=out) as scratch:
        folder = Path(scratch, "bundle")
        own_wheel = _build_own_wheel(folder / "wheels")
        manifest = {
            "format": FORMAT_VERSION,
            "version": own_wheel.name.split("-")[1],
            "models": _models_id(own_wheel),
            "state_format": _state_format(own_wheel),
            "architecture": architecture,
            "python": python,
            "system_numpy": architecture == "armv7",
        }
        _fetch_wheels(folder / "wheels", architecture, python, _requirements(report=report))
        _copy_shipped(folder)
        (folder / MANIFEST).write_text(json.dumps(manifest, indent=2) + "\n")
        write_checksums(folder)
        name = f"foulwatch-{manifest['version']}-{architecture}-py{python}"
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


def _requirements(*, report: bool) -> list[str]:
    """Without their markers, which pip would judge by this machine and not by the gateway."""
    project = tomllib.loads((PROJECT / "pyproject.toml").read_text())["project"]
    extra = project["optional-dependencies"]["report"] if report else []
    return [line.partition(";")[0] for line in (*project["dependencies"], *extra)]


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


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("architecture", choices=ARCHITECTURES.values(), help="the gateway's")
    parser.add_argument(
        "--python",
        type=_python_version,
        default="3.11",
        help="what `python3 --version` says on the gateway (default: 3.11, as in Debian 12)",
    )
    parser.add_argument("--report", action="store_true", help="add what `foulwatch report` needs")
    parser.add_argument("--out", type=Path, default=PROJECT / "dist", help="default: dist/")
    options = parser.parse_args()
    try:
        print(build(options.architecture, options.python, options.out, report=options.report))
    except (SetupError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
