"""Each service has a log, which no peer can flood."""

import logging
import time

REPEAT_SECONDS = 30.0


def to_stderr(level: int = logging.INFO) -> None:
    logging.basicConfig(format="%(asctime)s %(levelname)s %(name)s: %(message)s")
    for kind in ("bus", "area"):
        logging.getLogger(kind).setLevel(level)


def service_log(label: str) -> logging.Logger:
    return logging.getLogger(label.replace(" ", "."))


class Rationed:
    """This log takes a few different lines, and then no more for a while."""

    def __init__(self, log: logging.Logger, ration: int = 6) -> None:
        self._log = log
        self._ration = ration
        self._said: set[str] = set()
        self._until = 0.0
        self._skipped = 0

    def say(self, level: int, text: str) -> None:
        now = time.monotonic()
        if now >= self._until:
            self._said, self._until = set(), now + REPEAT_SECONDS
        if text in self._said:
            return
        if len(self._said) >= self._ration:
            self._skipped += 1
            return
        self._said.add(text)
        if self._skipped:
            self._log.info("%d lines were left out of this log", self._skipped)
            self._skipped = 0
        self._log.log(level, "%s", text)
