"""An exception in a user's own code keeps its traceback, wherever that code ran."""

import threading
from traceback import format_exception

import pytest
from distributed import LocalCluster

import bayeslong as bl
from bayeslong.core.errors import InputError, RemoteTracebackError, TaskError, error_context
from bayeslong.core.tasks import Runner, Task, check_results
from tests import known


class Mistyped(bl.Principle):
    def value(self, payoff):
        return payoff.maen(axis=-1)


def refuse():
    raise InputError("no data") from KeyError("age")


def text_of(error):
    return "".join(format_exception(error))


def check_remote_failures(runner):
    def crash():
        raise RuntimeError("with an argument that cannot be pickled", threading.Lock())

    results = runner.run([Task("a", int), Task("b", crash), Task("c", crash)])
    assert f'", line {crash.__code__.co_firstlineno + 1}, in crash' in results[1].traceback
    with pytest.raises(TaskError, match=r"b: RuntimeError.*\nc: RuntimeError") as caught:
        check_results(results)
    assert isinstance(caught.value.__cause__, RemoteTracebackError)
    assert "in crash" in text_of(caught.value)


def test_a_typo_in_a_principle_is_the_cause_of_the_error():
    with pytest.warns(bl.BayeslongWarning, match="Poor fit"):
        posterior = known.uncertain_cbd(40)
    zero = bl.LongevityZero(age=65, maturity=5)
    with pytest.raises(TaskError, match="AttributeError") as caught:
        bl.price(posterior, zero, Mistyped(), curve=known.CURVE, paths=64)
    assert isinstance(caught.value.__cause__, AttributeError)
    assert "payoff.maen(axis=-1)" in text_of(caught.value)


def test_a_traceback_comes_back_from_a_local_process():
    check_remote_failures(Runner(workers=2))


@pytest.mark.slow
def test_a_traceback_comes_back_from_a_dask_worker():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_port": 0}
    with LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        check_remote_failures(Runner(scheduler=cluster.scheduler_address))


def test_bad_input_in_a_task_keeps_its_frames_and_hides_no_other_failure():
    results = Runner(workers=1).run([Task("a", refuse), Task("b", lambda: 1 / 0)])
    with pytest.raises(InputError, match="a: no data") as refused:
        check_results(results[:1])
    assert "in refuse" in text_of(refused.value)
    with pytest.raises(TaskError) as crashed:
        check_results(results)
    assert isinstance(crashed.value.__cause__, ZeroDivisionError)
    assert crashed.value.tracebacks == (results[1].traceback,)


def test_an_error_context_keeps_the_frames_and_the_cause():
    with (
        pytest.raises(InputError, match=r"^outer: inner: no data$") as caught,
        error_context("outer"),
        error_context("inner"),
    ):
        refuse()
    assert caught.traceback[-1].name == "refuse"
    assert isinstance(caught.value.__cause__, KeyError)
