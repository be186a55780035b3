"""Runs the speed benchmarks, or those that are named. Each has a process of its own.

`make bench ARGS="kernels tall"` runs two. Words after a name go to that benchmark: `ARGS="regression wells"`.
`--avx2` switches AVX-512 off, for NumPy, BLAS and the peers alike.
"""

import os
import subprocess
import sys
from pathlib import Path

BY_DEFAULT = [
    "regression",
    "new_file",
    "families",
    "scaling",
    "models",
    "groups",
    "kernels",
    "tall",
    "overhead",
]
_AVX2 = {
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Haswell",
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
    "PYTENSOR_FLAGS": "gcc__cxxflags=-march=haswell",
}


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


variables = dict(os.environ) | (_AVX2 if "--avx2" in sys.argv else {})
for name, *arguments in commands([word for word in sys.argv[1:] if word != "--avx2"]):
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}", *arguments], check=True, env=variables)
