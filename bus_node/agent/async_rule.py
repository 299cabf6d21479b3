"""When a bus in async mode steps, although some of its exchanges are open."""

from typing import Final

from bus_node.agent.link import Link

STALENESS: Final = 8
"""The most steps in a round, beyond those that the round needs."""


def may_step(links: list[Link], open_round: int, steps_taken: int, waited: bool) -> bool:
    if any(link.done == 0 for link in links):
        return False
    free = [link for link in links if link.done == link.sent]
    for link in free:
        unanswered = link.awaiting > link.done and open_round not in link.reports
        if unanswered or link.told < open_round:
            return True
    enough = 1 if waited else len(links) / 2
    return not links or (steps_taken < STALENESS and len(free) >= enough)
