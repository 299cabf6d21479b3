"""One container per bus, in a Compose project that lasts as long as the run."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from bus_node.config.checks import CONFIG
from bus_node.errors import InputError
from bus_node.system import need_unix
from launcher.containers import compose
from launcher.containers.container import LISTEN, MOUNT, write_container_folders
from launcher.containers.engine import check_engine, compose_command
from launcher.containers.host_limits import obstacle
from launcher.containers.image import Image, context_for, ensure_built, solver_of
from launcher.containers.lease import leased
from launcher.prepare.folders import addressed, config_text
from launcher.run.job import Job
from launcher.runtimes.docker.fleet import ContainerFleet
from launcher.runtimes.docker.wiring import Wiring
from launcher.runtimes.served.supervisor import Supervisor, tuned


@contextmanager
def started(job: Job) -> Iterator[Supervisor]:
    need_unix("--runtime docker", "--runtime simulate")
    check_engine()
    command = compose_command()
    if why := obstacle(job.configs):
        raise InputError(why)
    configs, wiring = tuned(job), Wiring(job)
    with leased() as lease:
        context, solvers = context_for(configs.values()), set(map(solver_of, configs.values()))
        built = {
            x: ensure_built(replace(context, solver=x), lease.folder / "image") for x in solvers
        }
        images = {key: Image(built[solver_of(x)], solver_of(x)) for key, x in configs.items()}
        folders = write_container_folders(configs, lease.folder, tls=job.tls)
        for bus, folder in folders.items():
            wired = addressed(configs[bus], wiring.addresses(bus), LISTEN, tls=job.tls)
            (folder / CONFIG).write_text(config_text(wired), encoding="utf-8")
        # The supervisor watches and restarts the buses, so Docker need do neither.
        document = compose.project(configs, images, restart="no")
        del document["x-bus"]["healthcheck"]
        document["x-bus"]["entrypoint"] = ["python", "-m", "bus_node.testbed", MOUNT]
        wiring.lay(document)
        compose.write(document, lease.folder, "The project of one run.")
        lease.create(command, compose.settings(len(configs)))
        yield Supervisor(job, folders, ContainerFleet(lease.project, folders, wiring))
