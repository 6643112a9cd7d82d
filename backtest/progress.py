"""Progress bars on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def progress_bar(label: str, total: int, show: bool) -> Iterator[Callable[[int], None]]:
    """Yield a function that advances a bar, with time remaining, by some steps."""
    if not show or not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        yield lambda steps: None
        if show:  # A log has no use for a bar, and rich is slow to load.
            print(f"{label}: 100%", file=sys.stderr)
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda steps: bar.advance(task, steps)
