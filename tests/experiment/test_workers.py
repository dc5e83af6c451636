import multiprocessing
import threading
import time

import psutil
import pytest
from distributed import Client, LocalCluster

import labdriver
from tests.support.protocols import protocol

NOISY = protocol(shots=200, seed=5, sample={"noise": 30, "ensemble": 6}, steps=[{"task": "free"}])
SWEPT = NOISY | {"sweep": {"duration": {"start": 1e-3, "stop": 12e-3, "points": 12}}}


@pytest.mark.parametrize("document", [SWEPT, NOISY], ids=["sweep", "ensemble"])
def test_local_processes_give_what_one_does(tmp_path, document):
    spread = labdriver.run(document, tmp_path, jobs=2)
    assert spread.points == labdriver.run(document, tmp_path).points
    assert not multiprocessing.active_children()


def test_a_dask_cluster_gives_the_same_though_it_loses_a_worker(tmp_path):
    with (
        LocalCluster(
            host="127.0.0.1",
            n_workers=2,
            threads_per_worker=1,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=tmp_path / "dask",
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        lost = []

        def kill_a_busy_worker():
            while not (busy := [worker for worker, tasks in client.processing().items() if tasks]):
                time.sleep(0.01)
            nanny = next(n for n in cluster.workers.values() if n.worker_address == busy[0])
            lost.append(nanny.pid)
            psutil.Process(nanny.pid).kill()

        killer = threading.Thread(target=kill_a_busy_worker, daemon=True)
        killer.start()
        spread = labdriver.run(SWEPT, tmp_path, scheduler=cluster.scheduler_address)
        assert lost
    assert spread.points == labdriver.run(SWEPT, tmp_path).points


@pytest.mark.parametrize(
    "options", [{"jobs": 0}, {"jobs": 2, "hardware": True}, {"jobs": 2, "faults": ["drop@read"]}]
)
def test_impossible_ways_to_spread_a_run_are_refused(tmp_path, options):
    with pytest.raises(labdriver.InputError, match=r"jobs|workers"):
        labdriver.run(SWEPT, tmp_path, **options)
