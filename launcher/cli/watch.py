"""`peeropf watch`."""

from launcher.cli import common


def command(directory: common.Deployment, port: common.Port = 0) -> None:
    """Serve a live page of running buses, on which to change loads and switch lines.

    \b
    Examples:
      peeropf watch buses --port 8000
      peeropf solve case30 --watch       the same for a run of its own
    """
    from launcher.watch.attending import watch
    from launcher.watch.board import Board
    from launcher.watch.observer import Observer

    watch(Board(Observer(directory)), port)
