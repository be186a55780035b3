"""A progress bar on standard error, for the client and the command line."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress


@contextmanager
def progress_bar(shown: bool) -> Iterator[Callable[[str, float], None]]:
    """Yields a function of the stage and the fraction done. Nothing is drawn into a file or a pipe."""
    console = Console(stderr=True)
    if not shown or not (console.is_terminal or console.is_jupyter):
        yield lambda stage, fraction: None
        return
    with Progress(console=console, transient=True) as bar:
        task = bar.add_task("queued", total=1)
        yield lambda stage, fraction: bar.update(task, description=stage, completed=fraction)
