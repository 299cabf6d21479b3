"""Names, numbers and lists, as they stand in a message."""

from collections.abc import Iterable

MOST_NAMED = 5


def fixed(value: float | None, places: int) -> str:
    """With thousands separated, no negative zero, and an exponent if a run has blown up."""
    if value is None:
        return ""
    return f"{value:z,.{places}f}" if abs(value) < 1e12 else f"{value:.3g}"


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {plural or noun + 's'}"


def shortened(items: Iterable[object], most: int = MOST_NAMED) -> list[str]:
    """The first few, and then how many more there are. A last one is named, not counted."""
    words = list(map(str, items))
    rest = len(words) - most
    return words if rest <= 1 else [*words[:most], f"and {rest:,} more"]


def listed(items: Iterable[object]) -> str:
    return ", ".join(shortened(items))


def buses_named(numbers: Iterable[int]) -> str:
    words = shortened(numbers)
    return f"{'bus' if len(words) == 1 else 'buses'} {', '.join(words)}"
