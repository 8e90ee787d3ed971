"""A real Dask scheduler and two workers, on loopback."""

import json
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, get_task_stream

from bayeslong.pricing import valuation
from tests.study.command import command

pytestmark = pytest.mark.slow
BACKTEST = """
[data]
dataset = "denmark"
ages = [60, 79]
[backtest]
sex = ["female", "male"]
origins = [1995, 1997, 1999, 2001]
window = 12
cohorts = 60
horizons = [5, 10]
[sampling]
draws = 100
tune = 100
chains = 1
[models.cbd]
kind = "cbd"
likelihood = "poisson"
[models.apc]
kind = "apc"
method = "classical"
"""
PRICING = """
[data]
dataset = "denmark"
sex = "male"
ages = [60, 79]
years = [1990, 2001]
[model]
kind = "cbd"
likelihood = "poisson"
[sampling]
draws = 100
tune = 100
chains = 1
[pricing]
paths = 64
[curve]
kind = "flat"
rate = 0.03
[instruments.bond]
kind = "longevity_bond"
age = 65
maturity = 10
[[quotes]]
instrument = "bond"
spread_bp = 10
[principles.canonical]
kind = "canonical"
"""


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """Yield the scheduler's client, and each worker's process by its name."""
    folder, processes = tmp_path_factory.mktemp("cluster"), {}
    where = folder / "scheduler.json"

    def start(name, *arguments):
        common = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"
        line = [sys.executable, "-m", "dask", *arguments, *common, "--scheduler-file", where]
        processes[name] = subprocess.Popen(line, cwd=folder, stderr=subprocess.DEVNULL)

    try:
        start("scheduler", "scheduler", "--port", "0")
        for name in "ab":
            start(name, "worker", "--name", name, "--nthreads", "1", "--no-nanny")
        wait_for(lambda: where.exists() and where.read_text().endswith("}"))
        with Client(json.loads(where.read_text())["address"], set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes
    finally:
        for process in processes.values():
            process.kill()
            process.wait()


def test_a_backtest_that_loses_a_worker_gives_the_numbers_of_a_local_run(cluster, tmp_path):
    (client, processes), study = cluster, tmp_path / "study.toml"
    study.write_text(BACKTEST)
    names = {key: each["name"] for key, each in client.scheduler_info()["workers"].items()}
    remote = ["--out", tmp_path / "remote", "--scheduler", client.scheduler.address]
    with ThreadPoolExecutor(1) as pool:
        run = pool.submit(command, "backtest", study, *remote)
        busy = wait_for(lambda: [key for key, tasks in client.processing().items() if tasks])
        processes[names[busy[0]]].kill()
        assert not run.done()
        assert run.result(timeout=600).exit_code == 0
    assert len(client.nthreads()) == 1
    assert command("backtest", study, "--out", tmp_path / "local", "--workers", 1).exit_code == 0
    for name in ["backtest.csv", "backtest_rates.csv", "backtest_fits.csv"]:
        assert (tmp_path / "remote" / name).read_text() == (tmp_path / "local" / name).read_text()


def test_a_fit_and_its_blocks_of_draws_are_the_same_wherever_they_run(
    cluster, tmp_path, monkeypatch
):
    (study := tmp_path / "study.toml").write_text(PRICING)
    monkeypatch.setattr(valuation, "CHUNK_PATHS", 40 * 64)
    places = {
        "cluster": ["--scheduler", cluster[0].scheduler.address],
        "processes": ["--workers", 2],
    }
    with get_task_stream(cluster[0]) as stream:
        for name, options in places.items():
            assert command("run", study, "--out", tmp_path / name, *options).exit_code == 0
    assert len(stream.data) == 1 + 2 * 3
    assert len({(tmp_path / name / "prices.csv").read_text() for name in places}) == 1
