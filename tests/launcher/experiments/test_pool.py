"""The workers behind experiments and exact areas."""

import multiprocessing
from functools import partial

import pytest

import peeropf
from bus_node.errors import InputError
from launcher.common.pool import completed


def test_bad_input_is_reported_with_its_task():
    with pytest.raises(InputError, match=r"^the second: there is no file or case named nowhere"):
        dict(completed({"the first": int, "the second": partial(peeropf.load_case, "nowhere")}, 1))


def test_exact_areas_solve_in_a_process_that_may_have_no_children():
    options = {"runtime": "simulate", "areas": 2, "area_solver": "ipopt", "workers": 2}
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert pool.apply(peeropf.solve, ["case9"], options).solved
