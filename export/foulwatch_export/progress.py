"""Shows how far a long job has come, on standard error."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console


@contextmanager
def stage(screen: Console, title: str) -> Iterator[Callable[[float], None]]:
    """A bar to be told the share done. Off a terminal, just the title."""
    if not screen.is_terminal:
        screen.print(f"{title} ...", soft_wrap=True)
        yield lambda share: None
        return
    columns = (
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=screen, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task(title, total=1)
        yield lambda share: bar.update(task, completed=share)
