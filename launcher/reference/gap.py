"""How far a cost is from a reference."""


def cost_gap(
    cost: float | None, reference: float | None, size: float | None = None
) -> float | None:
    """The excess, as a share of `size` or else of the reference. None if that is all but 0.

    Where some costs are negative, `size` should be the sum of the generators' absolute costs.
    """
    if cost is None or reference is None:
        return None
    size = abs(reference) if size is None else size
    return (cost - reference) / size if size > 1e-6 else None
