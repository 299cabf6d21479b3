"""`python -m bus_node.service.health FOLDER` exits 0 if all is well, for a container's probes.

With `--alive` after the folder, any answer will do, since a restart cures no full disk. It loads no
mathematics and needs no certificate.
"""

import sys
from pathlib import Path

from grpc_health.v1.health_pb2 import HealthCheckResponse

from bus_node.errors import InputError
from bus_node.operator.client import NotServingError, call


def is_serving(folder: Path, *, merely_alive: bool = False) -> bool:
    try:
        reply = call(folder, "Check", service="grpc.health.v1.Health")
    except (NotServingError, InputError):
        return False
    well = HealthCheckResponse.FromString(reply).status == HealthCheckResponse.SERVING
    return bool(well or merely_alive)


if __name__ == "__main__":
    sys.exit(0 if is_serving(Path(sys.argv[1]), merely_alive="--alive" in sys.argv[2:]) else 1)
