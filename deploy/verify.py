"""Check that this release works on this gateway. It polls, publishes and stores nothing.

With SITE alone it only reads that file, as the service does before a reload.
"""

import argparse
import os
import sys
from pathlib import Path

EXAMPLE = Path(__file__).resolve().parent / "examples" / "plc.yaml"
# A reading of the example's exchanger, in its units, and the K_f that a hand calculation gives.
READING = {
    "hot_flow": 65.0,
    "hot_in": 123.5,
    "hot_out": 103.9,
    "cold_flow": 265.0,
    "cold_in": 102.0,
    "cold_out": 106.9,
}
K_F = 2260.0


def check_release(backend: str) -> str:
    """Both networks pass their self-tests as they load; then a known reading goes through."""
    import foulwatch.cli.run
    import foulwatch.daemon.service
    from foulwatch.errors import FoulwatchError
    from foulwatch.inference.bundle import load_bundle, shipped_folder
    from foulwatch.monitor import Monitor
    from foulwatch.records import Sample
    from foulwatch.site import load_site

    site, models = load_site(EXAMPLE), load_bundle(shipped_folder(), backend)
    ((name, exchanger),) = site.exchangers.items()
    signals = exchanger.signals.configured()
    monitor = Monitor(site, name, models)
    values = {key: signals[key].unit.to_si(value) for key, value in READING.items()}
    outputs = monitor.feed(Sample(0.0, values)), monitor.flush()
    (result,) = (result for output in outputs for result in output.results)
    if result.k_f is None or abs(result.k_f / K_F - 1) > 0.05:
        raise FoulwatchError(f"a known reading gave K_f = {result.k_f} instead of {K_F:g} W/m2K")
    return f"foulwatch {foulwatch.__version__} runs models {models.id} on {models.backend}"


def check_site(path: Path) -> str:
    from foulwatch.daemon.serving import check_outlets
    from foulwatch.site import load_site
    from foulwatch.sources.poller import Poller

    site = load_site(path)
    Poller(site)
    check_outlets(site)
    return f"It accepts {path}"


def check_installation(path: Path) -> str:
    from foulwatch.daemon.recorder import restore_monitor
    from foulwatch.inference.registry import load_active
    from foulwatch.site import load_site
    from foulwatch.store.folder import StateFolder
    from foulwatch.store.reader import reading

    site = load_site(path)
    sources = (device.opcua or device.mqtt for device in site.devices.values())
    for section in (site.mqtt, site.serve and site.serve.http, *sources):
        if section and section.password_env:
            os.environ.setdefault(section.password_env, "systemd gives it to the service")
    findings = [check_release(site.backend), check_site(path)]
    models = load_active(site.state_dir, site.backend)
    if StateFolder(site.state_dir).database.exists():
        with reading(site.state_dir) as reader:
            for name in site.exchangers:
                restore_monitor(site, name, models, reader.snapshot(name)[0])
        findings.append(f"It reads the saved state, and the models in use ({models.id})")
    if not site.state_dir.resolve().is_relative_to((path.parent / "state").resolve()):
        findings.append(
            f"Note: the service can write to {site.state_dir} only if `systemctl edit foulwatch` "
            "names it in ReadWritePaths="
        )
    return "\n".join(findings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", nargs="?", type=Path, metavar="SITE")
    parser.add_argument("--installed", type=Path, metavar="SITE", help="check its state too")
    options = parser.parse_args()
    try:
        from foulwatch.errors import FoulwatchError

        try:
            if options.installed:
                print(check_installation(options.installed))
            else:
                print(check_site(options.site) if options.site else check_release("auto"))
        except (FoulwatchError, OSError) as error:
            sys.exit(f"error: {error}")
    except ImportError as error:
        sys.exit(f"error: a library does not load ({error}); build the bundle for this gateway")
