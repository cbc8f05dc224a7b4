"""Progress bars."""

import sys
from collections.abc import Iterable, Iterator
from typing import TypeVar

Item = TypeVar("Item")
DELAY_SECONDS = 2


def _is_watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def track(
    items: Iterable[Item], total: int | None, unit: str, progress: bool | None
) -> Iterator[Item]:
    """Yield the items under a bar: at once if asked for, by default only when slow and watched."""
    if not (_is_watched() if progress is None else progress):
        yield from items
        return
    from tqdm import tqdm

    delay = 0 if progress else DELAY_SECONDS
    yield from tqdm(items, total=total, unit=f" {unit}", delay=delay, leave=bool(progress))
