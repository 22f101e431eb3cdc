"""Progress bars, shown only on a terminal and only for work that lasts over a second."""

import sys
import threading
from collections.abc import Iterable
from typing import TypeVar, cast

T = TypeVar("T")


def on_terminal() -> bool:
    """Whether a person is watching this thread's work."""
    isatty = getattr(sys.stderr, "isatty", None)
    return threading.current_thread() is threading.main_thread() and bool(isatty and isatty())


def track(items: Iterable[T], description: str, total: int | None = None) -> Iterable[T]:
    """Yield `items`, with a bar on standard error. Without `total` it counts steps."""
    if not on_terminal():
        return items
    from tqdm import tqdm

    bar = tqdm(iter(items), desc=description, total=total, delay=1.0, leave=False, unit=" steps")
    return cast("Iterable[T]", bar)
