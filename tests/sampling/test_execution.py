import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from multiprocessing import get_context

import numpy as np
import pytest

import theorycheck as tc
from theorycheck.cli import main
from theorycheck.sampling.execution import Runner

pytestmark = pytest.mark.quick

FORMULA = "U = (X - mean(X, by=Z))/sd(X, by=Z); quantile(U, 0.75*P(Z == 0)/E(share(Z)))"
LAW = "Z ~ categorical(0.3, 0.7); X ~ gamma(3, 1 + Z)"
SMALL = {"n": [200, 800], "replicates": 3000, "datasets": 12, "resamples": 50, "coverage": "percentile", "rng": 3}


def figures(result):
    document = result.to_dict()
    return document["sizes"], document["coverage"]


@pytest.fixture(scope="module")
def expected():
    return figures(tc.verify(FORMULA, LAW, **SMALL))


def test_a_seed_gives_the_same_result_on_any_number_of_threads(expected):
    for threads in (1, 3):
        with ThreadPoolExecutor(threads) as executor:
            assert figures(tc.verify(FORMULA, LAW, executor=executor, **SMALL)) == expected
    assert figures(tc.verify(FORMULA, LAW, **{**SMALL, "rng": 4})) != expected


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_result(expected, capsys):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        victims = [next(iter(client.run(os.getpid).values()))]

        def stop_a_worker(label, done, total):
            if victims and "800" in label and done == 2 < total:
                os.kill(victims.pop(), 9)

        assert figures(tc.verify(FORMULA, LAW, executor=client, progress=stop_a_worker, **SMALL)) == expected
        assert not victims
        command = ["estimate", "median(bmi)", "--data", "pima", "--seed", "1", "--json"]
        printed = []
        for extra in ([], ["--scheduler", cluster.scheduler_address]):
            with pytest.raises(SystemExit):
                main(command + extra)
            printed.append(json.loads(capsys.readouterr().out)["se"])
        assert printed[0] == printed[1]
        data = {"x": np.random.default_rng(0).gamma(2, size=3000)}
        local, remote = (tc.bootstrap("gini(x)", data, resamples=300, rng=1, executor=e) for e in (None, client))
        assert (local.replicates == remote.replicates).all()


def test_an_interrupt_keeps_the_finished_replicates():
    def interrupt(label, done, total):
        if label == "Monte Carlo, n = 800" and done == 1:
            raise KeyboardInterrupt

    result = tc.verify(FORMULA, LAW, progress=interrupt, **SMALL)
    assert result.partial and result.verdict == "inconclusive"
    assert result.sizes[0].monte_carlo.count > 2900 and 0 < result.sizes[1].monte_carlo.count < 1000
    assert "Partial" in repr(result)


def test_work_can_be_started_from_any_thread():
    found = []
    thread = threading.Thread(target=lambda: found.append(tc.derive("median(X)", "X ~ normal(0, 1)")))
    thread.start()
    thread.join()
    assert found[0].verdict == "confirmed" and found[0].closed_form[0] is not None


@pytest.mark.parametrize(
    ("estimator", "executor"),
    [("inner", "None"), ("inner", "Threads(1)"), ("lambda x: Threads(1).submit(inner, x).result()", "None")],
)
def test_an_estimator_may_itself_call_estimate(estimator, executor):
    # In a process of its own, so that a deadlock fails this test and does not hang the rest.
    script = f"""
from concurrent.futures import ThreadPoolExecutor as Threads
import numpy as np, theorycheck as tc
executor = {executor}
def inner(x):
    return tc.estimate("mean(x)", dict(x=x), resamples=4, rng=1, executor=executor).value
options = dict(variance=1, n=[30], replicates=200, datasets=2, resamples=20, rng=1, executor=executor)
nested, plain = (tc.verify(f, "X ~ normal(0, 1)", **options).sizes[0].monte_carlo for f in ({estimator}, np.mean))
assert nested.count == plain.count == 200
np.testing.assert_allclose(nested.covariance, plain.covariance)
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=600)


@pytest.fixture
def own_cluster(tmp_path):
    """A client, and the processes of its scheduler and its worker."""
    distributed = pytest.importorskip("distributed")
    file, dask = tmp_path / "scheduler.json", [sys.executable, "-m", "dask"]
    shared = ["--host", "127.0.0.1", "--scheduler-file", file, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    processes = {
        "scheduler": subprocess.Popen([*dask, "scheduler", "--port", "0", *shared]),
        "worker": subprocess.Popen([*dask, "worker", "--no-nanny", "--nthreads", "1", *shared]),
    }
    try:
        client = distributed.Client(scheduler_file=str(file), set_as_default=False, timeout=60)
        client.wait_for_workers(1, timeout=120)
        yield client, processes
        with suppress(Exception):
            client.close(timeout=1)
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("victim", "how"),
    [("scheduler", "SIGKILL"), ("scheduler", "SIGTERM"), ("scheduler", "SIGSTOP"), ("worker", "SIGKILL")],
)
def test_a_lost_cluster_is_an_error_that_says_so(own_cluster, victim, how, monkeypatch):
    client, processes = own_cluster

    def stop(label, done, total):
        if done == 2:
            monkeypatch.setattr("theorycheck.sampling.cluster.PATIENCE", 3.0)
            processes[victim].send_signal(getattr(signal, how))

    with pytest.raises(tc.InputError, match="lost all its workers" if victim == "worker" else "scheduler was lost"):
        Runner(client, stop).run([partial(time.sleep, 0.1)] * 600)


def test_a_broken_process_pool_is_an_error_that_says_so():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool, pytest.raises(tc.InputError, match="stopped before"):
        Runner(pool).run([partial(os._exit, 1)])
