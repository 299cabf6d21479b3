"""A whole deployment in a few lines, or in one JSON document."""

from collections import Counter
from typing import Any

from launcher.common.text import buses_named, counted, fixed, listed, printable, shortened
from launcher.watch.observer import Scene


def document(scene: Scene) -> dict[str, Any]:
    results, configs = scene.output.results.values(), scene.job.configs
    mismatches = [result.mismatch_pu for result in results if result.mismatch_pu is not None]
    return {
        "format": 1,
        "status": scene.state,
        "waiting_for": scene.waiting_for,
        "down": [bus for key in configs.keys() - scene.alive for bus in configs[key].numbers],
        "buses": len(scene.job.owners),
        "rounds": max((result.rounds for result in results), default=0),
        "max_mismatch_pu": max(mismatches, default=None),
        "cost": scene.result.cost if scene.state == "solved" else None,
        "by_status": dict(Counter(result.status for result in results)),
        "problems": _problems(scene),
    }


def headline(scene: Scene) -> str:
    summary = document(scene)
    said = f"{summary['status'].replace('_', ' ')} after {counted(summary['rounds'], 'round')}"
    if scene.waiting_for:
        return f"{said}, waiting for {buses_named(scene.waiting_for)}"
    if summary["cost"] is not None:
        return f"{said}, at {fixed(summary['cost'], 2)} per hour"
    if scene.state == "running" and summary["max_mismatch_pu"] is not None:
        return f"{said}, mismatch {summary['max_mismatch_pu']:.1e} p.u."
    return said


def remarks(scene: Scene) -> list[str]:
    summary = document(scene)
    down = (
        [f"no sign of life from {buses_named(sorted(summary['down']))}"] if summary["down"] else []
    )
    failed = scene.state in ("not_converged", "stale") and scene.result.reason
    return [*down, *([failed] if failed else []), *shortened(summary["problems"], 10)]


def as_text(scene: Scene) -> str:
    counts = listed(f"{count} {word}" for word, count in document(scene)["by_status"].items())
    lines = [f"{counted(len(scene.job.owners), 'bus', 'buses')}: {counts or 'no status yet'}"]
    lines += [printable(remark, 500) for remark in remarks(scene)]
    return "\n  ".join([f"{printable(scene.name)}: {headline(scene)}", *lines])


def _problems(scene: Scene) -> list[str]:
    problems = []
    for key in sorted(scene.alive):
        status, label = scene.statuses[key], scene.job.configs[key].label
        problems += [f"{label}: {each}" for each in (status.unwritable, *status.warnings) if each]
        problems += [
            f"{label}, of bus {far.bus}: {far.problem}"
            for far in status.neighbours
            if far.problem and far.bus in scene.waiting_for
        ]
    return problems
