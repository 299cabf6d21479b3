"""What an agent has spent. It only rises, and any stretch of a run is a difference."""

from collections.abc import Sequence

from bus_node.agent.messages import Copies, size_of
from bus_node.agent.records import Snapshot


class Tally:
    def __init__(self, saved: Sequence[Snapshot]) -> None:
        """From the snapshot of each of the agent's buses."""
        self.messages = saved[0].messages
        """How many messages with copies were sent, repeats included."""
        self.bytes = saved[0].bytes
        """The size of those messages."""
        self.earlier_messages = saved[0].earlier_messages
        """What `messages` read when the rounds were last counted anew."""
        self.earlier_rounds = [each.earlier_rounds for each in saved]
        """The rounds of each bus until then. They differ once islands have merged."""

    def count(self, sent: Copies) -> None:
        self.messages += 1
        self.bytes += size_of(sent)

    def count_anew(self, rounds_done: int) -> None:
        self.earlier_messages = self.messages
        self.earlier_rounds = [earlier + rounds_done for earlier in self.earlier_rounds]

    def inherit(self, other: "Tally") -> None:
        """From an agent that is no more."""
        self.messages += other.messages
        self.earlier_messages += other.messages
        self.bytes += other.bytes
