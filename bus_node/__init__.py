"""All that runs at one bus. Nothing here ever sees a whole case."""

from bus_node.compiled import ignore_if_unusable

VERSION = "0.4.0"

ignore_if_unusable()
