"""Parallel work and its interruption.

Independent tasks go to joblib's workers (`Tasks`). The pieces of one solver step are too short for
that, and go to a `Team` of threads. How work is cut never depends on the number of workers, so
neither do the results.
"""

from gmstats.support.parallel.background import Background
from gmstats.support.parallel.blas import serial_blas
from gmstats.support.parallel.interrupts import checkpoint, interruptibly
from gmstats.support.parallel.tasks import Tasks
from gmstats.support.parallel.team import Team
from gmstats.support.parallel.workers import on_cluster, thread_count

__all__ = [
    "Background",
    "Tasks",
    "Team",
    "checkpoint",
    "interruptibly",
    "on_cluster",
    "serial_blas",
    "thread_count",
]
