"""Writes a folder here for each kind of ordinary plant: a site file and a short simulated log."""

from pathlib import Path

from foulwatch_sim.ordinary import KINDS, ordinary_plant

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


if __name__ == "__main__":
    write_examples(Path(__file__).parent)
