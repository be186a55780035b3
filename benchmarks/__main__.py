"""Runs the speed benchmarks, or those that are named. Each has a process of its own."""

import subprocess
import sys

for name in sys.argv[1:] or ["regression", "kernels", "tall", "overhead"]:
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
