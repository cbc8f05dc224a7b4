"""Progress bars."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

Item = TypeVar("Item")
DELAY_SECONDS = 2


class _Shown(threading.local):
    bar: Any = None  # the one that waits for this thread's present work
    quiet_until = 0.0  # The optimality of one brief fit among many would only flicker.


_shown = _Shown()


def _is_watched() -> bool:
    """Tell whether a person may see a bar. Programs replace stderr by almost anything."""
    if "ipykernel" in sys.modules:
        return True
    try:
        return bool(sys.stderr.isatty())
    except (AttributeError, OSError, ValueError):
        return False


def _stream() -> Any:
    """A notebook paints stderr red, as if something had gone wrong."""
    is_notebook = type(sys.stderr).__module__.startswith("ipykernel")
    return sys.stdout if is_notebook else sys.stderr


def track(
    items: Iterable[Item],
    total: int | None,
    unit: str,
    progress: bool | None,
    predict_costs: Callable[[], Any] | None = None,
) -> Iterator[Item]:
    """Yield the items under a bar: at once if asked for, by default only when slow and watched.

    `predict_costs` gives each item's share of the time, or None. It is called after the first item.
    """
    is_wanted = _is_watched() if progress is None else progress
    if not is_wanted or not hasattr(sys.stderr, "write"):
        yield from items
        return
    from tqdm import tqdm

    delay = 0 if progress else DELAY_SECONDS
    outer = _shown.bar
    with tqdm(
        total=total, unit=f" {unit}", file=_stream(), delay=delay, leave=bool(progress), miniters=0
    ) as bar:
        _shown.bar = bar
        _shown.quiet_until = 0.0
        try:
            costs = None
            for position, item in enumerate(items):
                if position == 0 and predict_costs is not None:
                    costs = predict_costs()
                bar.set_postfix_str("", refresh=False)
                _shown.quiet_until = time.monotonic() + DELAY_SECONDS
                if costs is None:
                    bar.update()
                else:
                    _advance_by_cost(bar, costs, position, unit)
                yield item
        finally:
            if _shown.bar is bar:
                _shown.bar = outer


def _advance_by_cost(bar: Any, costs: Any, position: int, unit: str) -> None:
    """Fill the bar by predicted time, so that cheap first items do not promise a quick end."""
    bar.bar_format = "{percentage:3.0f}%|{bar}| {desc} [{elapsed}<{remaining}{postfix}]"
    bar.set_description_str(f"{position + 1}/{len(costs)} {unit}", refresh=False)
    bar.total = float(costs.sum())
    bar.update(min(float(costs[: position + 1].sum()), bar.total) - bar.n)


def pulse(optimality: float | None = None) -> None:
    """Keep the bar alive within one long item, and show how near a solver is to its tolerance."""
    if (bar := _shown.bar) is not None:
        if optimality is not None and time.monotonic() >= _shown.quiet_until:
            bar.set_postfix_str(f"optimality {optimality:.0e}", refresh=False)
        bar.update(0)
