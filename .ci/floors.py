"""The lowest version that pyproject.toml allows of each package that a user installs.

floors.py list        prints them as constraints for pip
floors.py check all   fails unless exactly those are installed
floors.py check core  does so for an install with no extras
"""

import sys
import tomllib
from importlib import metadata
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

FOR_CONTRIBUTORS = ("test", "dev")


def floors(*, extras):
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))
    lines = list(project["project"]["dependencies"])
    for name, more in project["project"]["optional-dependencies"].items():
        lines += more if extras and name not in FOR_CONTRIBUTORS else []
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
    case ["list"]:
        print("\n".join(f"{name}=={floor}" for name, floor in floors(extras=True).items()))
    case ["check", "core" | "all" as which]:
        check(floors(extras=which == "all"))
    case _:
        sys.exit(__doc__)
