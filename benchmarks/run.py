"""Run the benchmarks and print a Markdown table: `python benchmarks/run.py [topic ...]`."""

import argparse
import importlib
import os
import platform
from pathlib import Path

from ddlab._units import format_quantity
from harness import Case, median_seconds, peak_bytes

TOPICS = sorted(
    path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py")
)
COLUMNS = ("work", "ddlab", "peer", "ratio", "target", "peak memory", "at 10 x: time, memory")


def row(case: Case) -> list[str]:
    seconds, *others = median_seconds(*filter(None, (case.ours, case.peer, case.larger)))
    memory = peak_bytes(case.ours)
    peer = ratio = growth = ""
    targets = []
    if case.peer:
        theirs = others[0]
        peer = f"{case.peer_name}: {format_quantity(theirs, 's', 3)}"
        peer += f", {format_quantity(peak_bytes(case.peer), 'B', 3)}"
        ratio = f"{theirs / seconds:.3g} x"
        if case.ratio:
            targets.append((f"{case.ratio:g} x", theirs / seconds >= case.ratio))
    if case.limit:
        targets.append((format_quantity(case.limit, "s"), seconds <= case.limit))
    if case.larger:
        growth = f"{others[-1] / seconds:.1f} x"
        growth += f", {peak_bytes(case.larger) / memory:.1f} x"
    target = ", ".join(f"{goal} {'met' if met else 'MISSED'}" for goal, met in targets)
    ours = format_quantity(seconds, "s", 3)
    return [case.name, ours, peer, ratio, target, format_quantity(memory, "B", 3), growth]


def main() -> None:
    # For ddlab and its peers alike. On small matrices BLAS threads add more jitter than speed.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(TOPICS)}; all by default")
    topics = parser.parse_args().topics or TOPICS
    if unknown := set(topics) - set(TOPICS):
        parser.error(f"no such topic: {', '.join(sorted(unknown))}")
    print(f"Python {platform.python_version()}, {platform.platform()}, {os.cpu_count()} cores\n")
    print("|", " | ".join(COLUMNS), "|\n|" + "---|" * len(COLUMNS))
    notes = []
    for topic in topics:
        for case in importlib.import_module(f"bench_{topic}").cases():
            print("|", " | ".join(row(case)), "|", flush=True)
            notes += [f"- {case.name}: {case.note}"] if case.note else []
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
