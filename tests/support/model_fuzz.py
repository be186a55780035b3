"""Random models, well and badly formed. As a program: SEED COUNT RUNS, under caps on memory and processor time."""

import json
import random
import resource
import signal
import sys

import numpy as np

from evi_service import DivergedError, InputError, sample
from evi_service.engine.language.distributions import DISTRIBUTIONS
from evi_service.engine.language.functions import ALONG_AXIS, ELEMENTWISE
from tests.support.hard_models import built, model

_MORE_BYTES, _SECONDS_FOR_A_MODEL, _SECONDS_FOR_A_RUN = 1 << 30, 10, 60
_PARAMETERS = {"a": {}, "s": {"lower": 0}, "v": {"size": 3}, "c": {"size": 3, "ordered": True, "upper": 9}}
_DATA = {"y": [0.5, 2, 3], "g": [0, 2, 1], "X": [[1, 0, 2], [0, -1, 1e300]], "long": range(1400), "k": 0}
_ATOMS = [*[*_PARAMETERS, "y", "1", "2", "0.5"] * 5, *_DATA, "0", "1e308", "1e-320", "inf", "t"]
_OPERATORS = [*"+-*/+-*^@%<&|", "**", "//", ">=", "=="]
_INDICES = [*"0g9a", "-1", "1:", "::-1", ":, None", "None", "g, g", "y > 1", "long", "1:1", "[0, 1]"]
_NOISE = [
    *"()[],:~=.;#`'\"\\{}*_µé²\0\t\n\r\x0c",
    *("+=", "**", "...", "__", "__0_", ":=", "->", "1j", "0x1f", "1_0", "lambda ", " if ", " for ", "None"),
    *("True", "target", "9**9**9", "9" * 400, "(" * 200, "-" * 999, "**2" * 300, "(yield)", "*y", "axis="),
    *("__import__('os')", "open(y)", "a.__class__", "exec(a)", "f'{a}'", "[i for i in y]"),
    "long[:, None, None] * long[:, None] * long",
]


def _expression(rng, depth):
    if depth == 0 or rng.random() < 0.25:
        return rng.choice(_ATOMS)

    def some(count):
        return ", ".join(_expression(rng, depth - 1) for _ in range(count))

    function, law = rng.choice(list(ELEMENTWISE)), rng.choice(list(DISTRIBUTIONS))
    forms = [
        lambda: f"({some(1)} {rng.choice(_OPERATORS)} {some(1)})",
        lambda: f"{function}({some(ELEMENTWISE[function][1])})",
        lambda: f"{rng.choice(list(ALONG_AXIS))}({some(1)}{rng.choice(['', '', ', 0', ', axis=-1'])})",
        lambda: f"{some(1)}[{rng.choice(_INDICES)}]",
        lambda: f"{law}_lpdf({some(len(DISTRIBUTIONS[law].arguments))})",
        lambda: f"[{some(rng.randint(1, 3))}]",
    ]
    return rng.choices(forms, [6, 4, 2, 2, 1, 1])[0]()


def random_model(rng):
    law = rng.choice([*DISTRIBUTIONS, *["normal"] * 10])
    arguments = ", ".join(_expression(rng, 1) for _ in DISTRIBUTIONS[law].arguments[1:])
    lines = [
        f"target += {_expression(rng, 3)}",
        f"{_expression(rng, rng.randint(0, 1))} ~ {law}({arguments})",
    ]
    priors = ["a ~ normal(0, 1)\ns ~ gamma(2, 1)\nv ~ normal(a, s)\nc ~ normal(0, 1)"] * rng.randint(0, 1)
    code = "\n".join([f"t = {_expression(rng, 2)}", *rng.sample(lines, rng.randint(1, 2)), *priors])
    for _ in range(rng.choice([0, 0, 0, 1, 3])):
        place = rng.randrange(len(code))
        code = code[:place] + rng.choice(_NOISE) + code[place + rng.randint(0, 2) :]
    return model(_PARAMETERS, code, **_DATA) | {"report": ["t"] * (rng.random() < 0.3)}


def _check(options, run, executed):
    signal.setitimer(signal.ITIMER_PROF, _SECONDS_FOR_A_MODEL)
    executed.clear()
    target, points = built(options), np.random.default_rng(0).normal(size=(2, 8))
    with np.errstate(all="ignore"):
        potential, gradient = target.evaluate(points) if target.cheap else (np.zeros(1), np.zeros(1))
    assert not executed and not np.isnan(potential).any() and np.isfinite(gradient).all(), executed
    if run and target.cheap:
        signal.setitimer(signal.ITIMER_PROF, _SECONDS_FOR_A_RUN)
        method = {"name": "hmc", "max_evaluations": 50, "chains": 16, "draws": 1}
        result = sample({"target": options, "method": method, "particles": 50, "seed": 0})
        json.dumps([result.diagnostics.model_dump(), result.particles.tolist()], allow_nan=False)


def main(seed, count, runs):
    sample({"target": model(["a"], "a ~ normal(0, 1)")})  # whatever is imported on first use
    if sys.platform == "linux":
        import psutil

        most = psutil.Process().memory_info().vms + _MORE_BYTES
        resource.setrlimit(resource.RLIMIT_AS, (most, most))
    executed, models = [], 0
    sys.addaudithook(
        lambda event, _: event in ("exec", "import", "open", "os.system") and executed.append(event)
    )
    signal.signal(signal.SIGPROF, lambda *_: sys.exit("out of time"))
    for number in range(count):
        options = random_model(random.Random(f"{seed} {number}"))
        try:
            _check(options, models < runs, executed)
            models += 1
        except (InputError, DivergedError):
            assert not executed, options["code"]
        except BaseException:
            print(number, repr(options["code"]), file=sys.stderr)
            raise
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(models, count - models)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
