"""A Dask worker that runs other code is refused. The scheduler and workers are on loopback."""

import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from distributed import Client, LocalCluster

import bayeslong as bl
from bayeslong.core.tasks import Runner, Task
from tests.study.test_cluster import wait_for

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*has no worker yet")]


def other_scipy(folder):
    (about := folder / "scipy-99.dist-info").mkdir()
    (about / "METADATA").write_text("Metadata-Version: 2.1\nName: scipy\nVersion: 99\n")


def other_source(folder):
    (folder / "bayeslong/extra.py").write_text("SCALE = 2\n")


def no_check_at_all(folder):
    for name in ("provenance", "cluster"):
        (folder / f"bayeslong/core/{name}.py").unlink(missing_ok=True)


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with (
        LocalCluster(n_workers=0, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def start_worker(client, tmp_path):
    """Start a worker on a copy of the package, to which some `change` is made first."""
    processes = []

    def start(change):
        folder = tmp_path / f"worker_{len(processes)}"
        shutil.copytree(Path(bl.__file__).parent, folder / "bayeslong")
        change(folder)
        line = [sys.executable, "-m", "dask", "worker", client.scheduler.address, "--no-nanny"]
        line += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard"]
        line += ["--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"PYTHONPATH": str(folder)}
        processes.append(
            subprocess.Popen(line, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
        )

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (other_scipy, "scipy 99 instead of"),
        (other_source, r"bayeslong source \w{8} instead of \w{8}"),
        (no_check_at_all, "another version of bayeslong, or none"),
    ],
)
def test_a_worker_with_other_code_is_refused_when_it_joins_late_and_at_the_next_start(
    client, start_worker, change, reason
):
    runner = Runner(scheduler=client.scheduler.address)
    message = rf"worker at tcp://127\.0\.0\.1:\d+ is refused, as it has {reason}"
    runner.check()
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(runner.run, [Task("late", os.getpid)])
        wait_for(lambda: client.cluster.scheduler.tasks)
        start_worker(change)
        with pytest.raises(bl.InputError, match=message):
            run.result(timeout=120)
    with pytest.raises(bl.InputError, match=message):
        runner.check()


def test_what_a_good_worker_finishes_beside_a_refused_one_is_kept(client, start_worker, tmp_path):
    def work():
        import time

        time.sleep(0.5)
        return {"process": os.getpid()}

    start_worker(lambda _: None)
    client.wait_for_workers(1, timeout=120)
    (good,) = client.run(os.getpid).values()
    start_worker(other_scipy)
    client.wait_for_workers(2, timeout=120)
    runner = Runner(scheduler=client.scheduler.address, keep=tmp_path / "kept")
    tasks = [Task(str(number), work, inputs=[number]) for number in range(4)]
    with pytest.raises(bl.InputError, match="scipy 99"):
        runner.run(tasks)
    assert {int(result["process"]) for result in runner.load_saved_results(tasks).values()} == {
        good
    }
