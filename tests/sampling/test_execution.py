import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import theorycheck as tc
from theorycheck.cli import main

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
