"""The constants that both ends of a line apply. The manual has the formulas and the reasons.

Ends that differed in any of them would drift apart, so a change needs a new `PROTOCOL_VERSION`.
"""

from typing import Final

RELAXATION: Final = 1.65
PULL: Final = 0.15
"""Of the way back to the recent average, at each adaptation."""
SMOOTHING: Final = 0.7
"""Of the way that the recent average then follows."""
LONG_SMOOTHING: Final = 0.08
"""Both of those, for the long average."""
LONG_AVERAGE_FROM: Final = 2048
"""The age from which a line is also pulled towards its long average."""

BASE_PENALTIES: Final = (0.09, 0.027, 0.6, 0.3)
"""Of p, q, μ and φ."""
STIFFNESS_POWER: Final = 0.55
"""How the base penalties of μ and φ grow with a line's admittance."""
LEAST_PRICE: Final = 0.75
"""The penalties follow the price of power, down to this many price scales."""
MAX_GROWTH: Final = 1e8
"""Of a penalty over its base."""

YOUTH: Final = 512
"""Up to this age a line adapts after every 8th exchange, and later after every 16th."""
GAIN_DECAY: Final = 0.95
GAIN_STEP: Final = 0.6
LOWEST_GAIN: Final = -8.0
HIGHEST_GAIN: Final = 12.0

POWER_FLOOR: Final = 2.0
CONCAVE_FLOOR: Final = 80.0
VOLTAGE_FLOOR: Final = 14.0
"""Per unit of the multipliers of μ and of φ."""
MAX_STALLS: Final = 5.0
"""The logarithm of the firmness that a line may reach by stalling."""
