"""`foulwatch study`."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from foulwatch.cli.common import JsonOption, console, print_json
from foulwatch.errors import InputError

if TYPE_CHECKING:
    from collections.abc import Callable

    from foulwatch.inference.surface import Surface
    from foulwatch_export.studies.outcome import Outcome

command = typer.Typer(no_args_is_help=True, help="Offline studies of surfaces and walls.")
surface = typer.Typer(no_args_is_help=True, help="Fit a model to a table, and search it.")
command.add_typer(surface, name="surface")

_BASELINE = "A baseline for `clean: {model: …}`"


def _option(metavar: str, text: str, *flags: str, panel: str | None = None) -> object:
    return typer.Option(*flags, metavar=metavar, help=text, rich_help_panel=panel)


Model = Annotated[Path, typer.Argument(metavar="MODEL", help="The file that `fit` wrote.")]
Plot = Annotated[Path, _option("FILE", "Where to draw the plot: .png, .svg or .pdf.")]
Reading = Annotated[
    list[str] | None,
    _option("KEY=VALUE", "How to read the file: a key of the site file's `log` section.", "--log"),
]


@surface.command()
def fit(
    table: Annotated[Path, typer.Argument(metavar="TABLE", help="A CSV, TSV or xlsx file.")],
    inputs: Annotated[list[str] | None, _option("A,B", "The input columns.")] = None,
    outputs: Annotated[list[str] | None, _option("Y,Z", "The output columns.")] = None,
    out: Annotated[Path, _option("FILE", "Where to write the best model.")] = Path("surface.onnx"),
    plot: Annotated[Path | None, _option("FILE", "The plot; by default beside the model.")] = None,
    hidden: Annotated[int, typer.Option(min=1, max=200, help="Units in each network.")] = 10,
    resamples: Annotated[int, typer.Option(min=5, max=1000, help="For the bootstrap.")] = 25,
    screen: Annotated[bool, typer.Option(help="Drop the outliers first.")] = True,
    reading: Reading = None,
    site_file: Annotated[
        Path | None,
        _option("SITE", "TABLE is a log of clean running; fit its K.", "--site", panel=_BASELINE),
    ] = None,
    exchanger: Annotated[str | None, _option("NAME", "Which one.", panel=_BASELINE)] = None,
    since: Annotated[str | None, _option("TIME", "From this ISO time.", panel=_BASELINE)] = None,
    until: Annotated[str | None, _option("TIME", "Up to this one.", panel=_BASELINE)] = None,
    as_json: JsonOption = False,
) -> None:
    """Screen out outliers, fit two networks and a power law, and export the best.

    Example: `foulwatch study surface fit ribs.csv --inputs d/D,t/D,Re,Pr --outputs nu_ratio`

    As a baseline: `foulwatch study surface fit clean.csv --site site.yaml --out clean.onnx`
    """
    from foulwatch.cli.selection import one_exchanger, time_option
    from foulwatch.site import load_site
    from foulwatch_export.studies.surface.clean_run import read_clean_run
    from foulwatch_export.studies.surface.fit import fit_surface
    from foulwatch_export.studies.surface.fit_outcome import describe
    from foulwatch_export.studies.surface.table import read_rows

    given, wanted = (
        [name.strip() for option in options or [] for name in option.split(",") if name.strip()]
        for options in (inputs, outputs)
    )
    files = _Files([table, site_file], plot or out.parent / f"{out.stem}.png", out)
    if site_file is None:
        if not (given and wanted):
            raise InputError("name the columns with --inputs and --outputs, or give --site")
        if exchanger or since or until:
            raise InputError("--exchanger, --since and --until need --site")
        area, (data, remarks) = None, read_rows(table, given, wanted, reading or [])
    else:
        if wanted or reading:
            raise InputError("with --site the output is K, and the site file has the `log` keys")
        site = load_site(site_file)
        name = one_exchanger(site, exchanger)
        first = time_option(site, "--since", since) if since else 0.0
        last = time_option(site, "--until", until) if until else float("inf")
        area = site.exchangers[name].area
        data, remarks = read_clean_run(site, name, table, given, (first, last))
    with _progress() as progress:
        fitted = fit_surface(
            data, hidden, resamples, screening=screen, area=area, progress=progress
        )
    files.deliver(describe(fitted, remarks), as_json, fitted.surface)


@surface.command()
def optimize(
    model: Model,
    maximize: Annotated[str | None, _option("OUTPUT", "Find its highest value.")] = None,
    minimize: Annotated[str | None, _option("OUTPUT", "Find its lowest value.")] = None,
    hold: Annotated[list[str] | None, _option("NAME=VALUE", "Keep an input fixed.")] = None,
    bounds: Annotated[
        list[str] | None, _option("NAME=LOW:HIGH", "Where to search; by default the data's range.")
    ] = None,
    plot: Plot = Path("optimum.png"),
    as_json: JsonOption = False,
) -> None:
    """Find the inputs that give the best output.

    Example: `foulwatch study surface optimize surface.onnx --maximize nu_ratio --hold Re=1e4,Pr=20`
    """
    from foulwatch_export.studies.surface import queries, search

    if bool(maximize) == bool(minimize):
        raise InputError("name one output, with --maximize or with --minimize")
    files, goal = _Files([model], plot), maximize or minimize or ""
    found = search.optimize(queries.open_model(model), goal, not minimize, hold or [], bounds or [])
    files.deliver(found, as_json)


@surface.command()
def predict(
    model: Model,
    at: Annotated[list[str], _option("NAME=VALUE", "A value for each input.")],
    plot: Annotated[Path | None, _option("FILE", "Also plot the first output there.")] = None,
    as_json: JsonOption = False,
) -> None:
    """Give a model's outputs at one point, with a warning if that is outside its data.

    Example: `foulwatch study surface predict surface.onnx --at d/D=0.9,t/D=1,Re=1e4,Pr=20`
    """
    from foulwatch_export.studies.surface import queries

    _Files([model], plot).deliver(queries.predict(queries.open_model(model), at), as_json)


@command.command()
def regenerator(
    table: Annotated[
        Path | None,
        typer.Argument(metavar="[TABLE]", help="Your own points: columns `gas` and `wall`, °C."),
    ] = None,
    width: Annotated[str, _option("LENGTH", "The side of the square channel.")] = "120 mm",
    velocity: Annotated[float, _option("M/S", "The gas's, as it would be at 0 °C.")] = 0.6,
    co2: Annotated[str, _option("SHARE", "Carbon dioxide, by volume.")] = "13 %",
    h2o: Annotated[str, _option("SHARE", "Water vapour, by volume.")] = "11 %",
    wall_emissivity: Annotated[float, _option("NUMBER", "The brick's.")] = 0.8,
    out: Annotated[Path | None, _option("FILE", "Write the better network, as ONNX.")] = None,
    plot: Plot = Path("regenerator.png"),
    reading: Reading = None,
    as_json: JsonOption = False,
) -> None:
    """Compute a checker channel's heat-transfer coefficients, and train two networks on them.

    Example: `foulwatch study regenerator points.csv --width "150 mm" --h2o "18 %"`
    """
    from foulwatch_export.studies.regenerator.study import read_channel, study_regenerator

    files, channel = _Files([table], plot, out), read_channel(width, co2, h2o, wall_emissivity)
    outcome, network = study_regenerator(channel, velocity, table, reading or [])
    files.deliver(outcome, as_json, network)


@command.command()
def wall(
    log: Annotated[
        Path, typer.Argument(metavar="LOG", help="Columns `time`, `ambient`, `fluid`, `wall`; °C.")
    ],
    thickness: Annotated[str, _option("LENGTH", "The wall's.")],
    depth: Annotated[str, _option("LENGTH", "The thermocouple's, from the outer face.")],
    conductivity: Annotated[str, _option("VALUE", "The wall's, such as '45 W/mK'.")],
    density: Annotated[str, _option("VALUE", "The wall's, such as '7850 kg/m3'.")],
    cp: Annotated[str, _option("VALUE", "The wall's specific heat, such as '490 J/kgK'.")],
    band: Annotated[str, _option("VALUE", "Each reading is within ± this, such as '0.5 K'.")],
    start: Annotated[
        str | None,
        _option("TIME", "Fit from here on: '3 h' after the first row, or an ISO time.", "--from"),
    ] = None,
    plot: Plot = Path("wall.png"),
    reading: Reading = None,
    as_json: JsonOption = False,
) -> None:
    """Find a wall's outer and inner film coefficients from one thermocouple inside it.

    Example: `foulwatch study wall start-up.csv --thickness "90 mm" --depth "45 mm"
    --conductivity "45 W/mK" --density "7850 kg/m3" --cp "490 J/kgK" --band "0.5 K"`
    """
    from foulwatch_export.studies.wall.study import read_wall, study_wall

    files, steel = _Files([log], plot), read_wall(thickness, depth, conductivity, density, cp)
    files.deliver(study_wall(log, steel, band, start, reading or []), as_json)


class _Files:
    """What a study reads and writes. A name that cannot be written is refused before the work."""

    def __init__(self, read: list[Path | None], plot: Path | None, out: Path | None = None) -> None:
        from foulwatch_export.figures import plot_format

        self._read, self._plot, self._out = [path for path in read if path], plot, out
        if out and out.suffix.lower() != ".onnx":
            raise InputError(f"{out}: a model's name must end in .onnx")
        if plot:
            plot_format(plot)
        for path in filter(None, (out, plot)):
            if not path.parent.is_dir():
                raise InputError(f"{path}: there is no folder {path.parent}; make it first")

    def deliver(self, outcome: "Outcome", as_json: bool, model: "Surface | None" = None) -> None:
        from foulwatch.files import output_file
        from foulwatch_export.figures import save_figure

        written = {}
        if self._out and model:
            with output_file(self._out, protect=self._read) as stream:
                stream.buffer.write(model.content)
            written["model"] = str(self._out)
        if self._plot:
            save_figure(outcome.figure, self._plot, self._read)
            written["plot"] = str(self._plot)
        if as_json:
            print_json({**outcome.data, "warnings": outcome.warnings, **written})
            return
        screen = console()
        for block in outcome.text:
            screen.print(block)
        for warning in outcome.warnings:
            screen.print(f"warning: {warning}", style="yellow")
        if written:
            screen.print(f"Wrote {' and '.join(written.values())}.", soft_wrap=True)


@contextmanager
def _progress() -> Iterator["Callable[[int, int], None]"]:
    from rich.progress import Progress

    screen = console(stderr=True)
    with Progress(console=screen, transient=True, disable=not screen.is_terminal) as bar:
        task = bar.add_task("Fitting", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
