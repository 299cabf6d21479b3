"""Processes and the simulator drive the same agent, so they give the same numbers."""

import asyncio
from concurrent.futures import ThreadPoolExecutor

import pytest
from msgspec.structs import replace

from launcher.run.job import Job
from launcher.runtimes import processes
from launcher.solve import run_job, solve
from tests.bus_node.service.harness import chain, configs_of


def assert_same(found, expected):
    for name in ("status", "rounds", "messages", "cost", "buses", "generators", "history"):
        assert getattr(found, name) == getattr(expected, name), name


@pytest.mark.parametrize(
    ("case", "settings", "layout"),
    [
        ("case6ww", {}, {}),
        ("case9", {"max_rounds": 30}, {"workers": 2, "tls": True}),
        ("paper3", {"method": "paper", "rounds": 60}, {}),
        pytest.param(
            "paper3",
            {"method": "paper", "solver": "clarabel", "rounds": 3},
            {},
            marks=pytest.mark.slow,
        ),
    ],
)
def test_same_rounds_and_numbers_as_the_simulator(case, settings, layout):
    found = solve(case, **settings, **layout)
    assert_same(found, solve(case, runtime="simulate", **settings))
    limit = settings.get("rounds") or settings.get("max_rounds")
    assert found.status == ("not_converged" if limit else "solved")
    assert found.rounds == limit if limit else found.rounds > 50


def results_of(runtime, job):
    """Less what only a served bus has, and the history that a simulation keeps for each island."""
    (output,) = run_job(runtime, job)
    blank = {
        "data": None,
        "time": None,
        "updated": None,
        "history": {},
        "history_times": [],
        "follows": False,
    }
    return {bus: replace(result, **blank) for bus, result in output.results.items()}


def test_islands_and_a_lone_bus_end_each_in_its_own_time():
    middle = chain()[2]
    lone = replace(
        middle,
        run=replace(middle.run, bus_count=1),
        buses=(replace(middle.buses[0], number=40),),
        lines=(),
        neighbours=(),
    )
    job = Job(chain() | {40: lone})
    found = results_of("processes", job)
    assert found == results_of("simulate", job)
    assert found[40].status == found[1].status == "solved"
    assert found[40].rounds < found[1].rounds


def test_two_runs_at_once_from_threads():
    jobs = [Job(configs_of("paper3")), Job(chain())]
    with ThreadPoolExecutor() as pool:
        results = list(pool.map(results_of, ["processes"] * 2, jobs))
    assert results == [results_of("simulate", job) for job in jobs]


def test_a_run_inside_an_event_loop_and_behind_a_dead_proxy(monkeypatch):
    with processes.reserved_ports(1) as (port,):
        for name in ("http_proxy", "https_proxy", "grpc_proxy"):
            monkeypatch.setenv(name, f"http://127.0.0.1:{port}")
        for name in ("no_proxy", "no_grpc_proxy"):
            monkeypatch.setenv(name, "")

        async def main():
            return solve("paper3")

        assert asyncio.run(main()).solved
