"""`python -m bus_node.testbed FOLDER` serves a bus with the faults that a launcher gave it."""

import sys
from pathlib import Path

from bus_node import logs
from bus_node.command_line import as_command
from bus_node.service.serve import serve
from bus_node.testbed.faulty_node import node_under_orders
from bus_node.testbed.scheduling import run_in_turns

with as_command():
    logs.to_stderr()
    run_in_turns()
    serve([Path(sys.argv[1])], make_node=node_under_orders)
