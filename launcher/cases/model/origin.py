"""Where a case came from, so that a message can point at the line to mend."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from launcher.cases.model.labels import Labels


@dataclass(frozen=True)
class Origin:
    source: str
    """A path, or the name of a case that has no file."""
    lines: Mapping[str, Sequence[int]] = field(default_factory=dict)
    """By table, the line of the file on which each row starts."""
    labels: Labels = field(default_factory=Labels)

    def place(self, table: str, index: int) -> str:
        if table != "storage" and (name := self.labels.name(table, index + 1)):
            return f"{self.source}: {name}"
        lines = self.lines.get(table, ())
        line = f", line {lines[index]}" if index < len(lines) else ""
        return f"{self.source}{line}: {table} row {index + 1}"
