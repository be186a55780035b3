"""Runs the speed benchmarks, or those that are named. Each has a process of its own.

`make bench ARGS="kernels tall"` runs two. Words after a name go to that benchmark: `ARGS="regression wells"`.
"""

import subprocess
import sys
from pathlib import Path

BY_DEFAULT = [
    "regression",
    "new_file",
    "families",
    "models",
    "kernels",
    "tall",
    "overhead",
]


def commands(words):
    """A list for each benchmark: its name, then its arguments."""
    names = {path.stem for path in Path(__file__).parent.glob("[a-z]*.py")}
    if words and words[0] not in names:
        sys.exit(f"There is no benchmark {words[0]!r}. The default ones are {', '.join(BY_DEFAULT)}.")
    found = []
    for word in words or BY_DEFAULT:
        if word in names:
            found.append([])
        found[-1].append(word)
    return found


for name, *arguments in commands(sys.argv[1:]):
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments], check=True)
