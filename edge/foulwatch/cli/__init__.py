"""The `foulwatch` command.

Each name in COMMANDS has a module, here or in the package whose work it is, that holds `command`:
a function, or a Typer app for a group. A module imports what is heavy inside its function, so that
`--help` is quick and the daemon stays small.
"""

import importlib
import io
import os
import signal
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from foulwatch import __version__
from foulwatch.errors import FoulwatchError
from foulwatch.lazy import deferred

if TYPE_CHECKING:
    import typer

COMMANDS = {
    "Start here": ("demo", "replay"),
    "Commissioning": ("init", "scan", "check", "backfill", "run", "registers"),
    "Daily use": ("status", "watch", "cleaned", "history", "report", "advise", "plan"),
    "Models": ("models", "evaluate", "train"),
    "Offline": ("sim", "study"),
}
_ELSEWHERE = {
    "demo": "foulwatch_sim.demo.command",
    "evaluate": "foulwatch_export.evaluation.command",
    "sim": "foulwatch_sim.command",
    "study": "foulwatch_export.studies.command",
    "train": "foulwatch_export.command",
}

_HELP = ["-h", "--help"]

_EXTRAS = {
    **dict.fromkeys(("CoolProp", "ht", "fluids"), "sim"),
    "highspy": "plan",
    "iotcore": "demo",
    "matplotlib": "report",
    "torch": "train",
    "onnx": "train",
    "scipy": "study",
}


def build_app(only: str | None = None) -> "typer.Typer":
    """The application, with every command or with just the one named."""
    import typer

    def show_version(wanted: bool) -> None:
        if wanted:
            print(f"foulwatch {__version__}")
            raise typer.Exit

    flag = typer.Option("--version", callback=show_version, is_eager=True, help="Show the version.")

    def options(version: Annotated[bool, flag] = False) -> None:
        """Watch heat exchangers foul: K_f, R_f and the time left until cleaning."""

    app = typer.Typer(
        callback=options,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode="markdown",
        context_settings={"help_option_names": _HELP},
    )
    panels = {name: panel for panel, names in COMMANDS.items() for name in names}
    for name in [only] if only in panels else panels:
        command = importlib.import_module(_ELSEWHERE.get(name, f"{__name__}.{name}")).command
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name, rich_help_panel=panels[name])
        else:
            app.command(name, rich_help_panel=panels[name])(command)
    return app


def _without_flag_types(command: Any) -> Any:
    """Typer's help shows `--json <bool>`, as if a flag took a value."""
    import typer

    for parameter in command.get_params(typer.Context(command, help_option_names=_HELP)):
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    for child in getattr(command, "commands", {}).values():
        _without_flag_types(child)
    return command


def run_daemon(site: Path) -> None:
    # The imports take seconds on a gateway, and a signal may come meanwhile.
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)
    with deferred("importlib.metadata", "entry_points"):  # 1 MiB, for pydantic's plugins
        from foulwatch.daemon.service import serve

    serve(site)


def _dispatch(arguments: list[str]) -> None:
    match arguments:
        # There is nothing to parse, and Typer would hold 1.4 MB for as long as the daemon runs.
        case ["run", site] if not site.startswith("-"):
            try:
                run_daemon(Path(site))
            except KeyboardInterrupt:
                sys.exit(128 + signal.SIGINT)
        case _:
            import typer

            app = build_app(only=next(iter(arguments), None))
            _without_flag_types(typer.main.get_command(app))(prog_name="foulwatch")


def _fail(message: object, status: int) -> None:
    print(f"error: {message}", file=sys.stderr)
    sys.exit(status)


def main() -> None:
    # The matrices are tiny: BLAS threads would only cost memory and spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Or pydantic would read the metadata of every installed package, in search of plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper):  # a terminal may lack ² or a user's letters
        sys.stdout.reconfigure(errors="replace")
    try:
        _dispatch(sys.argv[1:])
    except FoulwatchError as error:
        _fail(error, error.exit_status)
    except ModuleNotFoundError as error:
        extra = _EXTRAS.get((error.name or "").partition(".")[0])
        if extra is None:
            raise
        fix = f"run `pip install '.[{extra}]'` in the foulwatch source folder"
        if (Path(__file__).parents[3] / "bundle.json").exists():  # a gateway, which has no pip
            fix = "docs/install.md says which extras a bundle or a package can be built with"
        _fail(f"this needs {error.name}, from the extra foulwatch[{extra}]; {fix}", 1)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else error, 1)
