"""Build the Debian packages, from the same wheels as the offline bundle.

Run it on a machine that reaches PyPI and has dpkg-deb. Example: python3 deploy/deb.py arm64
"""

import argparse
import email
import email.utils
import gzip
import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from bundle import DEPLOY, WHEEL_PLATFORMS, add_options, assemble
from installer import SetupError
from installer.package import CHECKSUMS, Package
from installer.system import UNIT

DEBIAN = DEPLOY / "debian"
DEBIAN_NAMES = {"arm64": "arm64", "armv7": "armhf", "x86-64": "amd64"}
RELEASE = "usr/lib/foulwatch"
SITE_FILE = "etc/foulwatch/site.yaml"
PROGRAMS = ("foulwatch", "verify", "step-back", "configure")
SCRIPTS = ("preinst", "postinst", "prerm", "postrm")
COMPLETIONS = {
    "bash": "usr/share/bash-completion/completions/foulwatch",
    "zsh": "usr/share/zsh/vendor-completions/_foulwatch",
    "fish": "usr/share/fish/vendor_completions.d/foulwatch.fish",
}
# Typer is pure Python, so the gateway's copy runs here whatever its processor.
_PRINT_COMPLETION = """
import sys
sys.path.insert(0, sys.argv[1])
from typer.completion import get_completion_script as script
print(script(prog_name="foulwatch", complete_var="_FOULWATCH_COMPLETE", shell=sys.argv[2]))
"""
_COPYRIGHT = """foulwatch itself is under the terms on which you had its source.

The package also holds these libraries, as their authors published them on PyPI.
The copyright and licence of each are in its folder /usr/lib/foulwatch/lib/*.dist-info.

"""


def build(bundle: Package, out: Path) -> Path:
    """Returns the package. DPKG_DEB_COMPRESSOR_TYPE chooses how it is compressed."""
    manifest = bundle.manifest
    version = f"{manifest['version']}+py{manifest['python']}"
    architecture = DEBIAN_NAMES[manifest["architecture"]]
    with tempfile.TemporaryDirectory(prefix=".deb-", dir=out) as scratch:
        tree, draft = Path(scratch, "tree"), Path(scratch, "draft.deb")
        _add_program(tree, bundle)
        _add_documents(tree, version)
        _add_control(tree, version=version, architecture=architecture, depends=_depends(bundle))
        _output("dpkg-deb", "--root-owner-group", "--build", tree, draft)
        return draft.replace(out / f"foulwatch_{version}_{architecture}.deb")


def _add_program(tree: Path, bundle: Package) -> None:
    release = tree / RELEASE
    bundle.unpack(release, Path("/usr/bin/python3"), PROGRAMS)
    unit = (release / UNIT).read_text().replace("/opt/foulwatch/current", f"/{RELEASE}")
    _write(tree / "lib/systemd/system" / UNIT, unit)
    for name in (UNIT, "install.py", CHECKSUMS):
        (release / name).unlink(missing_ok=True)
    (tree / "usr/bin").mkdir()
    (tree / "usr/bin/foulwatch").symlink_to("../lib/foulwatch/bin/foulwatch")
    # Empty in every version, so that dpkg never has a change of ours to ask about.
    _write(tree / SITE_FILE, "")
    for shell, path in COMPLETIONS.items():
        script = _output(sys.executable, "-IBSc", _PRINT_COMPLETION, release / "lib", shell)
        _write(tree / path, script)


def _add_documents(tree: Path, version: str) -> None:
    libraries = []
    for path in sorted((tree / RELEASE).glob("lib/*.dist-info/METADATA")):
        about = email.message_from_bytes(path.read_bytes())
        if about["Name"] != "foulwatch":
            libraries.append(f"  {about['Name']} {about['Version']}\n")
    _write(tree / "usr/share/doc/foulwatch/copyright", _COPYRIGHT + "".join(libraries))
    changelog = (
        f"foulwatch ({version}) stable; urgency=medium\n\n"
        "  * Built from the source folder, whose git log lists the changes.\n\n"
        f" -- {_maintainer()}  {email.utils.formatdate(localtime=True)}\n"
    )
    packed = gzip.compress(changelog.encode(), mtime=0)
    (tree / "usr/share/doc/foulwatch/changelog.gz").write_bytes(packed)
    overrides = (DEBIAN / "lintian-overrides").read_text()
    _write(tree / "usr/share/lintian/overrides/foulwatch", overrides)


def _depends(bundle: Package) -> str:
    manifest = bundle.manifest
    minor = int(manifest["python"].partition(".")[2])
    _, glibc = WHEEL_PLATFORMS[manifest["architecture"]]
    needs = [f"python3 (>= 3.{minor}~)", f"python3 (<< 3.{minor + 1})", "systemd"]
    # What a manylinux wheel may take from the system, and these do.
    needs += [f"libc6 (>= 2.{glibc})", "libgcc-s1", "libstdc++6", "zlib1g"]
    if manifest["system_numpy"]:
        needs.append("python3-numpy (>= 1:1.24)")
    return ", ".join(needs)


def _add_control(tree: Path, **fields: str) -> None:
    files = sorted(path for path in tree.rglob("*") if path.is_file() and not path.is_symlink())
    size = sum(path.stat().st_size // 1024 + 1 for path in files)
    control = (DEBIAN / "control").read_text()
    _write(tree / "DEBIAN/control", control.format(maintainer=_maintainer(), size=size, **fields))
    _write(tree / "DEBIAN/conffiles", f"/{SITE_FILE}\n")
    files.remove(tree / SITE_FILE)
    sums = (f"{hashlib.md5(f.read_bytes()).hexdigest()}  {f.relative_to(tree)}\n" for f in files)
    _write(tree / "DEBIAN/md5sums", "".join(sums))
    for name in SCRIPTS:
        shutil.copyfile(DEBIAN / name, tree / "DEBIAN" / name).chmod(0o755)


def _maintainer() -> str:
    """Whoever builds it, by the variables that Debian's own tools read."""
    name = os.environ.get("DEBFULLNAME", "foulwatch maintainers")
    return f"{name} <{os.environ.get('DEBEMAIL', 'foulwatch@example.org')}>"


def _write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


def _output(*command: str | Path) -> str:
    done = subprocess.run(command, capture_output=True, text=True)
    if done.returncode:
        raise SetupError(f"{command[0]} failed: {done.stderr.strip()}")
    return done.stdout


def _architecture(text: str) -> str:
    for name, debian in DEBIAN_NAMES.items():
        if text in (name, debian):
            return name
    raise argparse.ArgumentTypeError(f"{text!r} will not do; give arm64, armhf or amd64")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "architectures", nargs="*", type=_architecture, help="arm64, armhf, amd64; by default all"
    )
    add_options(parser)
    parser.add_argument("--bundle", type=Path, help="take the wheels of this unpacked bundle")
    options = parser.parse_args()
    if options.bundle and (options.architectures or options.extra):
        parser.error("a bundle has its architecture and its extras; give --bundle alone")
    if not shutil.which("dpkg-deb"):
        sys.exit("error: dpkg-deb is missing; install dpkg, or build on Debian")
    os.umask(0o022)
    try:
        options.out.mkdir(parents=True, exist_ok=True)
        if options.bundle:
            print(build(Package(options.bundle), options.out))
            return
        for architecture in options.architectures or DEBIAN_NAMES:
            with tempfile.TemporaryDirectory(prefix=".bundle-", dir=options.out) as folder:
                assemble(Path(folder), architecture, options.python, options.extra)
                print(build(Package(Path(folder)), options.out), flush=True)
    except (SetupError, OSError) as error:
        sys.exit(f"error: {error}")


if __name__ == "__main__":
    main()
