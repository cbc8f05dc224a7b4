"""Progress bars."""

import sys
import threading
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")
DELAY_SECONDS = 2


class _Shown(threading.local):
    bar: Any = None  # the one that waits for this thread's present work


_shown = _Shown()


def _is_watched() -> bool:
    """Tell whether a person may see a bar. Programs replace stderr by almost anything."""
    if "ipykernel" in sys.modules:
        return True
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, OSError, ValueError):
        return False


def track(
    items: Iterable[Item], total: int | None, unit: str, progress: bool | None
) -> Iterator[Item]:
    """Yield the items under a bar: at once if asked for, by default only when slow and watched."""
    is_wanted = _is_watched() if progress is None else progress
    if not is_wanted or not hasattr(sys.stderr, "write"):
        yield from items
        return
    from tqdm import tqdm

    delay = 0 if progress else DELAY_SECONDS
    outer = _shown.bar
    with tqdm(total=total, unit=f" {unit}", delay=delay, leave=bool(progress), miniters=0) as bar:
        _shown.bar = bar
        try:
            for item in items:
                bar.set_postfix_str("", refresh=False)
                bar.update()
                yield item
        finally:
            if _shown.bar is bar:
                _shown.bar = outer


def pulse(optimality: float | None = None) -> None:
    """Keep the bar alive within one long item, and show how near a solver is to its tolerance."""
    if (bar := _shown.bar) is not None:
        if optimality is not None:
            bar.set_postfix_str(f"optimality {optimality:.0e}", refresh=False)
        bar.update(0)
