import json
import os
import signal
import sys
from functools import partial
from itertools import count, islice

import pytest

from pcs_sim.batch import jobs as batch
from pcs_sim.batch.workers import ordered_map
from tests.conftest import ROOT
from tests.support.processes import Process
from tests.support.synthetic import single_diode, write_curve

CLUSTER = """
import signal, time
from distributed import LocalCluster
if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    here = {"host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, threads_per_worker=1, **here) as cluster:
        print("at", cluster.scheduler_address, flush=True)
        time.sleep(300)
"""


@pytest.fixture(scope="module")
def scheduler(tmp_path_factory):
    script = tmp_path_factory.mktemp("dask") / "cluster.py"
    script.write_text(CLUSTER)
    # By default Dask waits half a minute for a dead worker to answer.
    environment = {"PYTHONPATH": str(ROOT), "DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "4s"}
    with Process([sys.executable, script], **environment) as cluster:
        yield cluster.wait_to_say("at tcp://127.0.0.1").split()[-1]
        cluster.stop()


def analyse_or_die(marker, loaded):
    """The worker that first meets the ninth file kills itself."""
    if loaded[0].endswith("08.csv") and not marker.exists():
        marker.touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return batch.analyse_file(batch.Job(), loaded)


@pytest.mark.campaign
def test_results_are_identical_everywhere_and_a_killed_worker_loses_nothing(
    tmp_path, cli, scheduler
):
    (tmp_path / "in").mkdir()
    paths = [
        write_curve(tmp_path / f"in/{k:02}.csv", *single_diode(noise_a=0.01, seed=k))
        for k in range(30)
    ]
    alone = cli("analyze", tmp_path / "in", "--json", "--jobs", 1)[1]
    assert len({r["rs_ohm"] for r in json.loads(alone)["results"]}) == 30
    assert cli("analyze", tmp_path / "in", "--json", "--scheduler", scheduler)[1] == alone
    for where, address in (("local", None), ("dask", scheduler)):
        outcomes = ordered_map(
            partial(analyse_or_die, tmp_path / where), map(batch.load, paths), 2, address
        )
        assert [o.results[0].to_dict() for o in outcomes] == json.loads(alone)["results"]
        assert (tmp_path / where).exists()


def test_only_a_few_items_are_taken_ahead():
    numbers = count()
    results = ordered_map(abs, numbers, 2, None)
    assert list(islice(results, 100)) == list(range(100))
    results.close()
    assert next(numbers) <= 110
