"""The lowest version that pyproject.toml allows of each package that a user installs.

floors.py list        prints them as constraints for pip
floors.py check all   fails unless exactly those are installed
floors.py check core  does so for an install with no extras

The controllers' extras have an environment of their own, and count only in
`list controllers` and `check controllers`.
"""

import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

FOR_CONTRIBUTORS = ("test", "dev")
CONTROLLERS = ("laboneq", "qua")


def floors(which):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    extras = project["project"]["optional-dependencies"]
    names = {
        "core": [],
        "all": [name for name in extras if name not in FOR_CONTRIBUTORS + CONTROLLERS],
        "controllers": CONTROLLERS,
    }[which]
    lines = [] if which == "controllers" else list(project["project"]["dependencies"])
    lines += [line for name in names for line in extras[name]]
    found = {}
    for requirement in map(Requirement, lines):
        lowest = [Version(each.version) for each in requirement.specifier if each.operator == ">="]
        if not lowest:
            sys.exit(f"{requirement} declares no lowest version. Give it one with >=.")
        if requirement.marker is None or requirement.marker.evaluate():
            found[requirement.name] = max(lowest)
    return found


def check(expected):
    installed = {name: Version(metadata.version(name)) for name in expected}
    wrong = [f"{name} {got}" for name, got in installed.items() if got != expected[name]]
    if wrong:
        sys.exit(f"These are not the lowest declared versions: {', '.join(wrong)}.")
    print("At their lowest:", ", ".join(f"{name} {got}" for name, got in installed.items()))


match sys.argv[1:]:
    case ["list"] | ["list", "controllers"]:
        listed = floors(sys.argv[2] if sys.argv[2:] else "all")
        print("\n".join(f"{name}=={floor}" for name, floor in listed.items()))
    case ["check", "core" | "all" | "controllers" as which]:
        check(floors(which))
    case _:
        sys.exit(__doc__)
