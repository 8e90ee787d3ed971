import errno
import os
import warnings
from functools import partial

import numpy as np
import pytest

from bayeslong.core.errors import BayeslongWarning, InputError, TaskError
from bayeslong.core.tasks import Failure, Runner, Task, check_results


def squares(done):
    def work(number):
        if number in done:
            raise KeyboardInterrupt
        done.append(number)
        return {"square": np.array(number**2)}

    return [Task(str(n), partial(work, n), inputs=[n]) for n in range(4)]


def test_an_interrupted_run_resumes_and_a_damaged_result_is_made_again(tmp_path):
    runner, done = Runner(workers=1, keep=tmp_path), [2]
    with pytest.raises(KeyboardInterrupt):
        runner.run(squares(done))
    tasks = squares(done := [])
    (tmp_path / tasks[1].file_name).write_bytes(b"PK\x03\x04 cut short")
    with pytest.warns(BayeslongWarning, match=f"{tasks[1].file_name} is damaged"):
        assert [result["square"] for result in runner.run(tasks)] == [0, 1, 4, 9]
    assert done == [1, 2, 3]


def test_a_result_that_has_lost_its_last_byte_is_made_again(tmp_path):
    runner = Runner(workers=1, keep=tmp_path)
    runner.run(squares([]))
    tasks = squares(done := [])
    path = tmp_path / tasks[2].file_name
    path.write_bytes(path.read_bytes()[:-1])
    with pytest.warns(BayeslongWarning, match="damaged or cut short"):
        runner.run(tasks)
    assert done == [2]


def test_results_of_other_versions_are_made_again_and_the_user_is_told_once(tmp_path, monkeypatch):
    from bayeslong.core.provenance import CURRENT

    runner = Runner(workers=1, keep=tmp_path)
    with monkeypatch.context() as patch:
        patch.setitem(CURRENT, "scipy", "0.9")
        runner.run(squares([]))
    with pytest.warns(BayeslongWarning, match=f"with scipy 0.9 instead of {CURRENT['scipy']}.$"):
        runner.run(squares(done := [])[:3])
    with warnings.catch_warnings(action="error"):
        runner.run(squares(done))
    assert done == [0, 1, 2, 3]


def test_results_that_do_not_say_what_made_them_are_explained_too(tmp_path):
    np.savez(tmp_path / f"{'0a' * 16}.npz", square=0)
    with pytest.warns(BayeslongWarning, match="not reused: .* code of an unrecorded version"):
        Runner(workers=1, keep=tmp_path).run(squares([]))


def test_a_full_disk_loses_no_result_and_each_is_kept_once_there_is_room(tmp_path, monkeypatch):
    def full_at_first(_):
        if len(done) < 3:
            raise OSError(errno.ENOSPC, "No space left")

    runner, tasks = Runner(workers=1, keep=tmp_path), squares(done := [])
    monkeypatch.setattr(os, "fsync", full_at_first)
    with pytest.warns(BayeslongWarning, match=f"{tasks[0].file_name}: No space left") as caught:
        assert [result["square"] for result in runner.run(tasks)] == [0, 1, 4, 9]
    assert len(caught) == 1
    assert [*runner.load_saved_results(tasks)] == tasks


def test_an_error_or_a_dying_process_costs_only_its_own_task():
    works = [os.getpid, partial(os._exit, 3), partial(divmod, 1, 0), partial(pow, 2, 3)]
    results = Runner(workers=2).run([Task(f"task {i}", work) for i, work in enumerate(works)])
    assert results[0] != os.getpid()
    assert results[3] == 8
    with pytest.raises(TaskError, match=r"task 1: its process died.*\ntask 2: ZeroDivisionError"):
        check_results(results)


def test_bad_input_in_a_task_stays_bad_input():
    with pytest.raises(InputError, match="fit: no data"):
        check_results([1, Failure("fit", "no data", is_bad_input=True)])
