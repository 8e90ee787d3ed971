import os
from functools import partial

import numpy as np
import pytest

from bayeslong.core.errors import InputError, TaskError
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
    assert [result["square"] for result in runner.run(tasks)] == [0, 1, 4, 9]
    assert done == [1, 2, 3]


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
