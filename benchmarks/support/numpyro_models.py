"""A `model` target as a NumPyro model, which shares no code with the engine.

The text is run by Python itself, so this is only for the benchmarks' own models. As a program, it does one
task for the case on its standard input.
"""

import time

BEGAN = time.perf_counter()
# ruff: noqa: E402

import json
import re
import statistics
import sys

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
from jax.scipy import special
from numpyro import distributions as dist
from numpyro.distributions import constraints
from numpyro.infer import MCMC, NUTS, init_to_value

IMPORT_SECONDS = time.perf_counter() - BEGAN
numpyro.enable_x64()

from tests.support.data import moments_of
from tests.support.hard_models import worst_error

WARM_UP, LENGTHS = 300, [(250, 500, 1000), (2000, 4000, 8000)]

DISTRIBUTIONS = {
    "normal": dist.Normal,
    "student_t": dist.StudentT,
    "cauchy": dist.Cauchy,
    "double_exponential": dist.Laplace,
    "lognormal": dist.LogNormal,
    "exponential": dist.Exponential,
    "gamma": dist.Gamma,
    "weibull": lambda shape, scale: dist.Weibull(scale, shape),
    "beta": dist.Beta,
    "bernoulli_logit": dist.BernoulliLogits,
    "binomial": dist.Binomial,
    "poisson_log": lambda log_rate: dist.Poisson(jnp.exp(log_rate)),
    "neg_binomial_2": dist.NegativeBinomial2,
}
NAMES = (
    {
        name: getattr(jnp, name)
        for name in [
            "exp",
            "log",
            "log1p",
            "sqrt",
            "sin",
            "cos",
            "logaddexp",
            "sum",
            "cumsum",
            "where",
            "array",
        ]
    }
    | {"expit": special.expit, "logsumexp": special.logsumexp}
    | {
        f"{name}_lpdf": lambda x, *args, make=make: make(*args).log_prob(x)
        for name, make in DISTRIBUTIONS.items()
    }
)


def _support(declared):
    if declared.get("ordered"):
        return constraints.ordered_vector
    if "upper" in declared:
        return constraints.interval(declared["lower"], declared["upper"])
    return constraints.greater_than(declared["lower"]) if "lower" in declared else constraints.real


def numpyro_model(target):
    code = target["code"].replace("^", "**").replace("lambda", "lambda_")
    code = re.sub(r"= (\[.*\])$", r"= array(\1)", code, flags=re.MULTILINE)
    code = re.sub(r"^(.*) ~ (\w+)\(", r"target += \2_lpdf(\1, ", code, flags=re.MULTILINE)
    code = compile(re.sub(r"target \+= (.*)", r"target += sum(\1)", code), "model", "exec")
    data = {name: jnp.asarray(values) for name, values in target.get("data", {}).items()}

    def model():
        names = NAMES | data | {"target": 0.0}
        for name, declared in target["parameters"].items():
            shape = (declared["size"],) if "size" in declared else ()
            flat = dist.ImproperUniform(_support(declared), (), shape)
            names[name.replace("lambda", "lambda_")] = numpyro.sample(name, flat)
        exec(code, names)
        numpyro.factor("target", names["target"])
        for name in target.get("report", []):
            numpyro.deterministic(name, names[name])

    return model


def sampler(target, warm_up, draws, **options):
    """From a key to one chain's draws."""
    mcmc = MCMC(
        NUTS(numpyro_model(target), **options), num_warmup=warm_up, num_samples=draws, progress_bar=False
    )

    def run(key):
        mcmc.run(key)
        return mcmc.get_samples()

    return run


def columns(samples):
    """The draws of each parameter, by the engine's name for it."""
    found = {}
    for key, values in samples.items():
        name, draws = key.removesuffix("_"), np.asarray(values)
        found |= {name: draws} if draws.ndim == 1 else {f"{name}[{i}]": row for i, row in enumerate(draws.T)}
    return found


def length(case):
    """The warm-up and the fewest draws that are within the bounds on four seeds of five, if any are."""
    for lengths in LENGTHS:
        run = jax.jit(sampler(case["target"], WARM_UP, lengths[-1]))
        runs = [columns(run(jax.random.key(seed))) for seed in range(5)]
        runs = [np.column_stack([each[name] for name in case["parameters"]]) for each in runs]
        for count in lengths:
            if sum(worst_error(draws[:count], case) <= 1 for draws in runs) >= 4:
                return WARM_UP, count
    return None


def time_(case):
    """The seconds of a first run with the imports, without them, and of a run compiled as one program."""

    def once(run, seed):
        began = time.perf_counter()
        columns(run(jax.random.key(seed)))
        return time.perf_counter() - began

    first = once(sampler(case["target"], *case["length"]), 0)
    compiled = jax.jit(sampler(case["target"], *case["length"]))
    return IMPORT_SECONDS + first, first, statistics.median([once(compiled, seed) for seed in range(4)][1:])


def reference(case):
    start = {name: jnp.array(value) for name, value in case["start"].items()}
    run = sampler(
        case["target"], 600, 5000, target_accept_prob=0.9, init_strategy=init_to_value(values=start)
    )
    found = columns(run(jax.random.key(0)))
    moments = moments_of(np.column_stack(list(found.values())))
    return {"parameters": list(found)} | {key: each.tolist() for key, each in moments.items()}


if __name__ == "__main__":
    print(
        json.dumps(
            {"length": length, "time": time_, "reference": reference}[sys.argv[1]](json.load(sys.stdin))
        )
    )
