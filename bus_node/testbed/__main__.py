"""`python -m bus_node.testbed FOLDER [--quiet]` serves a bus with a launcher's faults."""

import logging
import sys
from pathlib import Path

from bus_node import logs
from bus_node.command_line import as_command
from bus_node.service.serve import serve
from bus_node.system import run_in_turns
from bus_node.testbed.injector import transport_under_orders

with as_command():
    logs.to_stderr(logging.ERROR if "--quiet" in sys.argv[2:] else logging.INFO)
    run_in_turns()
    serve([Path(sys.argv[1])], make=transport_under_orders)
