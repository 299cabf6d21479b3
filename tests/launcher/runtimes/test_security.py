"""Served buses use TLS, unless they are told not to."""

import pytest

from bus_node.config.file import load_config
from launcher.cases.interpret import interpret
from launcher.cases.reading.load import load_case
from launcher.run.options import Options
from launcher.runtimes import processes
from launcher.solve import job_for


def job_with(**options):
    return job_for(interpret(load_case("paper3")), Options(**options), None)


@pytest.mark.parametrize("runtime", ["processes", "docker"])
def test_every_served_runtime_has_tls_by_default(runtime):
    assert job_with(runtime=runtime).tls
    assert not job_with(runtime=runtime, tls=False).tls


@pytest.mark.parametrize(("options", "said"), [({}, "with TLS"), ({"tls": False}, "WITHOUT TLS")])
def test_the_buses_listen_accordingly(options, said):
    with processes.started(job_with(rounds=2, **options)) as supervisor:
        list(supervisor.run())
        for folder in supervisor.observer.look().folders.values():
            assert (
                f"{load_config(folder).service.listen} {said}" in (folder / "bus.log").read_text()
            )
