"""Writes a folder here for each kind of ordinary plant: a site file and a short simulated log."""

from pathlib import Path

from foulwatch_sim.ordinary import KINDS, gas_cooler, ordinary_plant

SEED = 1


def write_examples(parent: Path) -> None:
    for kind in KINDS:
        log, folder = ordinary_plant(kind, SEED, short=True), parent / kind
        folder.mkdir(exist_ok=True)
        usage = "# In this folder, run: foulwatch replay site.yaml log.csv\n"
        about, keys = log.site.split("version:", 1)
        (folder / "site.yaml").write_text(f"{about}{usage}version:{keys}", encoding="utf-8")
        with (folder / "log.csv").open("w", encoding="utf-8", newline="") as stream:
            log.write_csv(stream)


def write_gas_cooler(folder: Path) -> None:
    """Four days in which the operator sets the speed once a shift, with room to spare."""
    cooler = gas_cooler.GasCooler(2, days=4)
    run = gas_cooler.Run(cooler)
    for row in range(cooler.time.size):
        needed = cooler.least_fans(row - row % 32, gas_cooler.CEILING - 1)
        run.step(needed._replace(speed=round(20 * needed.speed) / 20))
    folder.mkdir(exist_ok=True)
    about = (
        "# Compressed natural gas in an air cooler, with live advice. The plant is simulated.\n"
        "# In this folder, run: foulwatch advise site.yaml log.csv\n"
    )
    (folder / "site.yaml").write_text(about + cooler.site, encoding="utf-8")
    with (folder / "log.csv").open("w", encoding="utf-8", newline="") as stream:
        run.write_csv(stream)


if __name__ == "__main__":
    write_examples(Path(__file__).parent)
    write_gas_cooler(Path(__file__).parent / "gas-cooler")
