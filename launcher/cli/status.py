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
    from launcher.watch import overview
    from launcher.watch.observer import Observer

    scene = Observer(directory).settled_look()
    to_stdout((json.dumps(overview.document(scene)) if as_json else overview.as_text(scene)) + "\n")
    raise Exit(0 if scene.state == "solved" else 1)
