"""How soon Ctrl-C acts on large fits, and how soon a problem past a limit is refused."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import gmstats as gm

import harness
import scale

DELAYS = (0.3, 1.1, 2.3, 4.7)  # seconds into the fit, to meet it in different stages


def interrupt(call: Callable[[], Any], delay: float) -> tuple[float, float]:
    """Seconds from the signal until Python has control, and until no thread is computing."""
    timer = threading.Timer(delay, os.kill, (os.getpid(), signal.SIGINT))
    due = time.perf_counter() + delay
    timer.start()
    try:
        while True:
            call()
    except KeyboardInterrupt:
        returned = time.perf_counter() - due
    while True:
        quiet, used = time.perf_counter() - due, time.process_time()
        time.sleep(0.05)
        if time.process_time() - used < 0.005:
            return returned, quiet


def interrupt_rows() -> Iterator[list[Any]]:
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
    random = np.random.default_rng(0)
    tied = random.normal(size=(2000, 3000)) + random.normal(size=(2000, 1))
    bits, words = scale.sparse_bits(100_000, 1000), scale.tokens(1_000_000)
    network = gm.fit_glasso(tied[:, :300], n_lambdas=20, lambda_min_ratio=0.1)
    chain = partial(gm.fit_crf, "y ~ w + v", lambdas=1e-4, sequence="s")
    for case, call in [
        ("Gaussian, p = 50,000", partial(gm.fit_glasso, scale.blocks(200, 50_000), 0.45)),
        ("Gaussian, one component of 3,000", partial(gm.fit_glasso, tied, 0.1)),
        ("The same by sice", partial(gm.fit_glasso, tied, 0.1, solver="sice")),
        ("Kendall, p = 500", partial(gm.fit_glasso, tied[:, :500], 0.3, correlation="kendall")),
        ("Ising, 100,000 x 1,000", partial(gm.fit_ising, bits)),
        ("The same, nodewise", partial(gm.fit_ising, bits, method="nodewise")),
        ("Exact Ising, width 20", partial(gm.fit_ising, tied[:, :21] > 0, 1e-3, method="exact")),
        ("Chains, a million tokens", partial(chain, words)),
        ("One chain of a million steps", partial(chain, words.assign(s=0))),
        ("Cross-validation, p = 300", partial(network.select, "cv")),
        ("Bootstrap, p = 300", partial(gm.bootstrap, network.select())),
    ]:
        yield [case, *np.max([interrupt(call, delay) for delay in DELAYS], axis=0).tolist()]


def refuse(call: Callable[[], Any]) -> None:
    try:
        call()
    except gm.InputError:
        return
    raise AssertionError("the call was not refused")


def refusal_rows() -> Iterator[list[Any]]:
    random = np.random.default_rng(0)
    wide = random.normal(size=(200, 50_000))
    counts = pd.DataFrame({"y": np.arange(100_000) % 9000, "w": np.arange(100_000).astype(str)})
    product = " * ".join(f"`{k}`" for k in range(1, 41))
    for case, call in [
        ("A dense component of 50,000", partial(gm.fit_glasso, wide, 0.2, solver="bcd")),
        ("Kendall, p = 50,000", partial(gm.fit_glasso, wide, 0.5, correlation="kendall")),
        ("Ising, p = 50,000", partial(gm.fit_ising, wide > 0, 0.1)),
        (
            "Exact Ising, dense, p = 100",
            partial(gm.fit_ising, wide[:, :100] > 0, 0.02, method="exact"),
        ),
        ("900 million CRF weights", partial(gm.fit_crf, "y ~ w", counts, 0.1)),
        ("A formula of 2^40 terms", partial(gm.fit_crf, f"`0` ~ {product}", wide[:, :41] > 0)),
    ]:
        seconds = harness.timed(partial(refuse, call), 0)[0]
        yield [case, seconds, harness.traced(partial(refuse, call))[0]]


def main() -> None:
    harness.table(
        "Ctrl-C, at worst", "Case | Python has control, s | All idle, s", interrupt_rows()
    )
    harness.table("Refusals", "Case | Seconds | MB", refusal_rows())
