import io
import multiprocessing
import os
import pickle
import re
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import joblib
import numpy as np
import pytest
import tqdm
from threadpoolctl import threadpool_info

import gmstats as gm
from gmstats.support import progress
from gmstats.support.parallel import Background, Tasks, Team
from gmstats.support.progress import track

from oracles import binary_rows, correlated, small_sequences

pytestmark = pytest.mark.filterwarnings("ignore::gmstats.DataWarning")


def all_fits(n_jobs=None):
    random = np.random.default_rng(0)
    X = correlated(random, 80, 420)
    B = binary_rows(random, 900, 40)
    words = small_sequences(random, 8000)
    return [
        gm.fit_glasso(X, 0.6, n_jobs=n_jobs).objective,
        gm.fit_ising(B, 0.02, n_jobs=n_jobs).objective,
        gm.fit_ising(B, 0.02, method="nodewise", n_jobs=n_jobs).objective,
        gm.fit_crf("y ~ x + f", words, 0.01, sequence="s", n_jobs=n_jobs).objective,
        gm.fit_glasso(X[:, :20], n_jobs=n_jobs).select("cv", seed=0).selection.table["cv"].sum(),
    ]


def test_threads_and_a_forked_process_give_the_serial_result():
    serial, blas = all_fits(1), threadpool_info()
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(all_fits, [None, 2, 1])) == [serial] * 3
    assert threadpool_info() == blas
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(all_fits).get(timeout=200) == serial


@pytest.mark.skipif(joblib.cpu_count() < 2, reason="needs two cores")
def test_all_cores_work_by_default_unless_joblib_is_told_otherwise(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    meeting = threading.Barrier(2, timeout=60)  # only two threads at once get past it
    assert sorted(Tasks(None).run(lambda *_: meeting.wait(), [0, 1])) == [0, 1]
    assert sorted(Team(None).map(lambda _: meeting.wait(), [0, 1])) == [0, 1]
    assert Tasks(None).n_workers == Team(None).size == joblib.cpu_count()
    assert [Tasks(n, is_small=True).n_workers for n in (None, 2)] == [1, 2]
    assert list(Tasks(1).run(lambda *_: Team(None).size, [0, 1])) == [1, 1]
    for n_jobs in (1, 2):
        with joblib.parallel_config(n_jobs=n_jobs):
            assert Tasks(None).n_workers == Team(None).size == n_jobs


ENDLESS = {
    "glasso": "gm.fit_glasso(X[:300], 1e-4, tol=1e-13)",
    "components": "gm.fit_glasso(X[:300], 1e-4, solver='proximal', penalty_weights=apart)",
    "pseudo": "gm.fit_ising(X > 0, np.geomspace(0.1, 1e-4, 5000))",
    "nodewise": "gm.fit_ising(X > 0, np.geomspace(0.1, 1e-4, 5000), method='nodewise')",
    "exact": "gm.fit_ising(X[:, :21] > 0, np.geomspace(0.01, 1e-4, 5000), method='exact')",
    "crf": "gm.fit_crf('`0` ~ .', X > 0, 1e-6, latent=8, n_starts=5000)",
    "bootstrap": "gm.bootstrap(gm.fit_glasso(X[:, :30], 0.1), 10**6)",
}
INTERRUPTED = """
import signal, time, numpy as np, gmstats as gm
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
random = np.random.default_rng(0)
X = random.normal(size=(3000, 600)) + random.normal(size=(3000, 1))
apart = np.where(np.arange(600)[:, None] // 300 == np.arange(600) // 300, 1, np.inf)
for call in {calls}:
    try:
        print("started", flush=True)
        eval(call)
    except KeyboardInterrupt:
        idle = None
        while idle is None or time.process_time() - idle > 0.05:  # until no thread is computing
            idle = time.process_time()
            time.sleep(0.2)
        print(gm.fit_glasso(X[:, :5], 0.1).converged, flush=True)
"""


def test_ctrl_c_stops_every_kind_of_work_and_leaves_python_usable():
    script = INTERRUPTED.format(calls=list(ENDLESS.values()))
    with (
        subprocess.Popen(
            [sys.executable, "-c", script], stdout=subprocess.PIPE, text=True
        ) as child,
        ThreadPoolExecutor(1) as reader,
    ):
        try:
            for name in ENDLESS:
                assert child.stdout.readline() == "started\n"
                time.sleep(1)
                child.send_signal(signal.SIGINT)
                assert reader.submit(child.stdout.readline).result(60) == "True\n", name
        finally:
            child.kill()


def test_progress_is_shown_when_asked_for(measures, capsys):
    gm.fit_glasso(measures).select("cv")
    assert not capsys.readouterr().err
    gm.bootstrap(gm.fit_glasso(measures, progress=True).select("cv"), 3, progress=True)
    shown = capsys.readouterr().err
    assert "100/100" in shown and "5/5" in shown and "3/3" in shown


def test_a_single_long_fit_shows_how_near_it_is(weather, capsys, monkeypatch):
    monkeypatch.setattr(tqdm, "tqdm", partial(tqdm.tqdm, mininterval=0))
    gm.fit_crf("weather ~ temp_max", weather, 0.01, sequence="month", progress=True)
    shown = [float(value) for value in re.findall(r"optimality (\S+?)]", capsys.readouterr().err)]
    assert shown[0] > 1e-3 and shown[-1] < 1e-4
    gm.fit_crf("weather ~ temp_max", weather, 0.01)
    assert not capsys.readouterr().err


def test_a_notebook_gets_its_bar_on_stdout(measures, capsys, monkeypatch):
    errors = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})()
    monkeypatch.setattr("sys.stderr", errors)
    gm.fit_glasso(measures, progress=True)
    assert "100/100" in capsys.readouterr().out and not errors.getvalue()


def test_brief_items_do_not_show_their_optimality(capsys, monkeypatch):
    monkeypatch.setattr(tqdm, "tqdm", partial(tqdm.tqdm, mininterval=0))
    monkeypatch.setattr(progress, "DELAY_SECONDS", 1000)
    list(track(map(progress.pulse, [0.1, 0.2]), 2, "fits", progress=True))
    shown = capsys.readouterr().err
    assert "optimality 1e-01" in shown and "optimality 2e-01" not in shown


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


def tasks_done(client):
    return np.array(list(client.run(lambda dask_worker: dask_worker.state.executed_count).values()))


def test_a_cluster_gives_the_result_of_threads_and_uses_both_workers(client, measures, votes):
    blocks = gm.simulate.gaussian("block", 400, group_size=40).sample(300, seed=0)
    wide = binary_rows(np.random.default_rng(0), 200, 70)
    calls = [
        lambda: gm.fit_glasso(blocks, 0.25).edges(),
        lambda: gm.fit_ising(wide, 0.03, method="nodewise").edges(),
        lambda: gm.fit_ising(votes, n_lambdas=9).select("cv", seed=1).selection.table,
        lambda: gm.fit_glasso(measures).select("stars", seed=1).selection.table,
        lambda: gm.bootstrap(gm.fit_glasso(measures).select(), 30, seed=1).edges(),
    ]
    start = tasks_done(client)
    for call in calls:
        before = tasks_done(client)
        with joblib.parallel_config(backend="dask"):
            remote = call()
        assert (tasks_done(client) - before).sum() >= 2
        assert remote.equals(call())
    assert (tasks_done(client) > start).all()


def test_shared_data_is_sent_once(client, tmp_path):
    log = tmp_path / "sent"

    class Payload:
        def __reduce__(self):
            with open(log, "a") as stream:
                stream.write(f"{os.getpid()}\n")
            return list, ()

    def times_sent(n_items):
        log.write_text("")
        with joblib.parallel_config(backend="dask"):
            assert list(Tasks(None, Payload()).run(lambda _, k: k, range(n_items))) == [
                *range(n_items)
            ]
        return log.read_text().split().count(str(os.getpid()))

    assert times_sent(40) == times_sent(2) > 0


def test_a_restarted_worker_changes_nothing(client, measures):
    model = gm.fit_glasso(measures).select()
    start = tasks_done(client)

    def restart():
        for _ in range(3000):
            if (tasks_done(client) - start).min() >= 3:
                break
            time.sleep(0.02)
        holders = [workers for key, workers in client.who_has().items() if "unwrap" in str(key)]
        assert holders, "the run was already over"
        client.restart_workers([holders[0][0]])

    with ThreadPoolExecutor(1) as pool, joblib.parallel_config(backend="dask"):
        restarted = pool.submit(restart)
        remote = gm.bootstrap(model, 600, seed=1)
        restarted.result(120)
    assert remote.edges().equals(gm.bootstrap(model, 600, seed=1).edges())


def test_a_task_that_dask_gives_up_on_raises():
    distributed = pytest.importorskip("distributed")
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0", "allowed_failures": 0}
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        joblib.parallel_config(backend="dask", client=client),
        pytest.raises(distributed.KilledWorker),
    ):
        list(Tasks(None).run(lambda *_: os._exit(1), [0, 1]))


def test_a_bar_fills_by_predicted_time(capsys, monkeypatch):
    monkeypatch.setattr(tqdm, "tqdm", partial(tqdm.tqdm, mininterval=0))
    assert list(track("abc", 3, "lambdas", True, lambda: np.array([1.0, 9, 90]))) == [*"abc"]
    shown = re.findall(r"(\d+)%\|[^|]*\| (\d)/3 lambdas", capsys.readouterr().err)
    assert shown[:3] == [("1", "1"), ("10", "2"), ("100", "3")]


def test_a_background_call_lets_the_caller_go_on_and_pickles_as_its_result():
    if joblib.cpu_count() < 2:
        pytest.skip("needs a second core")
    has_gone_on = threading.Event()
    pending = Background(partial(has_gone_on.wait, 30), n_jobs=2)
    has_gone_on.set()
    assert pickle.loads(pickle.dumps(pending)).result() is True


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_the_error_of_a_background_call_is_not_lost(n_jobs):
    with pytest.raises(ZeroDivisionError):
        Background(lambda: 1 / 0, n_jobs).result()
