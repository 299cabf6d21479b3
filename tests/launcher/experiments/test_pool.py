"""The workers behind experiments and exact areas."""

import itertools
import multiprocessing
from concurrent.futures import Executor, Future
from functools import partial

import pytest

import peeropf
from bus_node.errors import InputError
from launcher.common.pool import completed


def test_bad_input_is_reported_with_its_task():
    with pytest.raises(InputError, match=r"^the second: there is no file or case named nowhere"):
        tasks = {"the first": int, "the second": partial(peeropf.load_case, "nowhere")}
        dict(completed(tasks.items(), 1))


def test_tasks_are_made_only_as_there_is_room_and_closing_cancels_those_that_wait():
    futures = []

    class Slow(Executor):
        def submit(self, task):
            futures.append(Future())
            if len(futures) == 1:
                futures[0].set_result(task())
            return futures[-1]

    answers = completed(((str(n), int) for n in itertools.count()), 3, Slow())
    assert next(answers) == ("0", 0)
    answers.close()
    assert [future.cancelled() for future in futures] == [False, True, True]


def test_exact_areas_solve_in_a_process_that_may_have_no_children():
    options = {"runtime": "simulate", "areas": 2, "area_solver": "ipopt", "workers": 2}
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(peeropf.solve, ["case9"], options).solved
