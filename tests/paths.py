from pathlib import Path

ROOT = Path(__file__).parents[1]
CONGESTED_CHEAP = ROOT / "tests/congested_cheap.m"
