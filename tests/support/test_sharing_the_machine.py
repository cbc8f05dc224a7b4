import io
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import gmstats as gm
from gmstats.support import memory
from gmstats.support.parallel import Tasks, serial_blas, thread_count


def blas_threads():
    """Of NumPy's and SciPy's libraries; other packages may load ones that have no threads."""
    libraries = [info for info in threadpool_info() if info["user_api"] == "blas"]
    return {it["num_threads"] for it in libraries if it.get("threading_layer") != "disabled"}


def threads_during_a_fit():
    seen = []

    def spy(x):
        seen.append(blas_threads())
        return x

    rows = {"x": np.arange(20) % 3, "y": np.arange(20) % 2}
    gm.fit_crf("y ~ spy(x)", rows, 0.1, context={"spy": spy})
    return seen[0]


def test_the_limit_on_blas_holds_on_any_thread():
    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        assert threads_during_a_fit() == {1}
        assert pool.submit(threads_during_a_fit).result() == {1}
        assert blas_threads() == {2}


def test_a_fit_leaves_other_threads_free_to_set_their_own_limit():
    def under_a_limit():
        with threadpool_limits(3, "blas"):
            return blas_threads()

    threads_during_a_fit()
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(under_a_limit).result() == {3}


def test_the_limit_ends_with_the_last_fit_whichever_began_first():
    has_entered, may_leave = threading.Event(), threading.Event()

    def later_fit():
        with serial_blas:
            has_entered.set()
            may_leave.wait(60)

    with threadpool_limits(2, "blas"), ThreadPoolExecutor(1) as pool:
        with serial_blas:
            later = pool.submit(later_fit)
            has_entered.wait(60)
        between = blas_threads()
        may_leave.set()
        later.result()
        assert (between, blas_threads()) == ({1}, {2})


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="needs two cores")
def test_cores_that_others_share_out_are_not_taken(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    assert thread_count(None) == joblib.cpu_count()
    calls = [joblib.delayed(thread_count)(n_jobs) for n_jobs in (None, 2)]
    assert joblib.Parallel(2, backend="threading")(calls) == [1, 2]
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert [thread_count(None), Tasks(None).n_workers, thread_count(2)] == [1, 1, 2]


class Log:
    def write(self, text):
        return len(text)


def closed():
    stream = io.StringIO()
    stream.close()
    return stream


@pytest.mark.parametrize("stream", [None, Log(), closed()])
def test_a_fit_needs_no_terminal(stream, measures, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream)
    assert len(gm.fit_glasso(measures, n_lambdas=3)) == 3


def write_files(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)


def test_nested_cgroups_count_less_their_usage(tmp_path):
    write_files(
        tmp_path,
        {
            "proc/self/cgroup": "0::/slurm/job/step\n",
            "sys/fs/cgroup/slurm/job/step/memory.max": "max\n",
            "sys/fs/cgroup/slurm/job/memory.max": "1000\n",
            "sys/fs/cgroup/slurm/job/memory.current": "700\n",
            "sys/fs/cgroup/slurm/job/memory.stat": "anon 600\ninactive_file 100\n",
            "sys/fs/cgroup/slurm/memory.max": "5000\n",
            "sys/fs/cgroup/slurm/memory.current": "4900\n",
        },
    )
    assert list(memory.free_in_cgroups(tmp_path)) == [400, 100]


def test_a_container_that_hides_its_own_cgroup_path(tmp_path):
    write_files(
        tmp_path,
        {
            "proc/self/cgroup": "5:cpu:/other\n4:memory:/docker/abc\n",
            "sys/fs/cgroup/memory/memory.limit_in_bytes": "2000\n",
            "sys/fs/cgroup/memory/memory.usage_in_bytes": "500\n",
            "sys/fs/cgroup/memory/docker/memory.limit_in_bytes": "9223372036854771712\n",
        },
    )
    assert list(memory.free_in_cgroups(tmp_path)) == [1500]


UNDER_ULIMIT = """
import resource, numpy as np, psutil, gmstats as gm
X = np.random.default_rng(0).normal(size=(60, 5000))
gm.fit_glasso(X[:, :300], 0.3, n_jobs=1)
limit = psutil.Process().memory_info().vms + 500 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
path = gm.fit_glasso(X, [0.7, 0.6, 0.3], solver="bcd", n_jobs=1)
print(len(path), path.stop_reason)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the limit")
def test_a_path_keeps_what_it_finished_under_a_limit_on_address_space():
    run = subprocess.run(
        [sys.executable, "-c", UNDER_ULIMIT], capture_output=True, text=True, env=os.environ
    )
    assert run.stdout.startswith("2 Stopped before lambda 0.3"), run.stderr
    assert "0.4 GB is free" in run.stdout or "0.3 GB is free" in run.stdout


def test_a_path_keeps_what_it_finished_when_an_allocation_fails(votes, monkeypatch):
    problem = type(gm.fit_ising(votes, 0.1)._problem)
    solve = problem.solve

    def solve_one(self, lambdas, start=None):
        yield from solve(self, lambdas[:1], start)
        raise MemoryError

    monkeypatch.setattr(problem, "solve", solve_one)
    path = gm.fit_ising(votes, [0.1, 0.05])
    assert len(path) == 1 and "memory ran out" in path.stop_reason
