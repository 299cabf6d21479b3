"""`peeropf status`."""

import json

from typer import Exit

from launcher.cli import common


def command(directory: common.Deployment, as_json: common.Json = False) -> None:
    """Sum up running buses, and name those that the others wait for.

    The exit status is 0 only if they have solved.

    \b
    Examples:
      peeropf status buses
    """
    from launcher.common.streams import to_stdout
    from launcher.observe.observer import Observer, folders_in
    from launcher.watch.overview import Overview

    look = Observer(lambda: folders_in(directory)).settled_look()
    overview = Overview(directory.resolve().name, look)
    to_stdout((json.dumps(overview.document) if as_json else overview.text()) + "\n")
    raise Exit(0 if overview.state == "solved" else 1)
