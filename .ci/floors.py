"""Print pip constraints that pin each dependency, those of the extras too, to its floor in pyproject.toml."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text("utf-8"))["project"]
extras = project["optional-dependencies"].values()
for requirement in project["dependencies"] + [one for extra in extras for one in extra]:
    if floor := re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", requirement):
        print(f"{floor[1]}=={floor[2]}")
print("pyparsing<3.3")  # later ones warn of how the oldest matplotlib calls them, and warnings fail the tests
