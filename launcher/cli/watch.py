"""`peeropf watch`."""

from launcher.cli import common


def command(directory: common.Deployment, port: common.Port = 0) -> None:
    """Serve a live page of running buses, on which to change loads and switch lines.

    \b
    Examples:
      peeropf watch buses --port 8000
      peeropf solve case30 --watch       the same for a run of its own
    """
    from launcher.observe.observer import Observer, folders_in
    from launcher.watch.loop import watch
    from launcher.watch.page import LivePage

    watch(LivePage(directory.resolve().name, Observer(lambda: folders_in(directory))), port)
