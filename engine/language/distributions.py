"""The distributions, with Stan's names and arguments. Each is its normalised log density, and its domain."""

import inspect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from evi_service.engine.language import arrays
from evi_service.engine.language.elementwise import (
    add,
    call,
    divide,
    log,
    multiply,
    negative,
    power,
    softplus,
    subtract,
    times_log,
)
from evi_service.engine.language.graph import Node


@dataclass(frozen=True)
class Domain:
    """An end is a number, or the name of an argument."""

    wording: str
    low: float | str | None = None
    high: float | str | None = None
    strict: bool = False
    whole: bool = False


@dataclass(frozen=True)
class Order:
    """A condition: `below` is less than `above`, or if not `strict` at most equal."""

    below: Node
    above: Node
    strict: bool

    @property
    def certain(self) -> bool:
        """A parameter may touch its bound only by rounding, where its density is of no account."""
        return self.below.span[1] <= self.above.span[0] and (
            self.below.value is None or self.above.value is None
        )

    def holds(self) -> Node:
        return call("less" if self.strict else "less_equal", self.below, self.above)


@dataclass(frozen=True)
class Distribution:
    log_density: Callable[..., Node]
    domains: dict[str, Domain]  # by argument; `x` is the outcome

    @property
    def arguments(self) -> list[str]:
        return list(inspect.signature(self.log_density).parameters)

    @property
    def suffix(self) -> str:
        return "_lpmf" if "x" in self.domains and self.domains["x"].whole else "_lpdf"

    def orders(self, name: str, args: dict[str, Node]) -> Iterator[Order]:
        domain, node = self.domains[name], args[name]
        low, high = (
            args[end] if isinstance(end, str) else None if end is None else node.graph.constant(end)
            for end in (domain.low, domain.high)
        )
        if low is not None:
            yield Order(low, node, domain.strict)
        if high is not None:
            yield Order(node, high, domain.strict)


_POSITIVE = Domain("positive", 0, strict=True)
_NOT_NEGATIVE = Domain("at least 0", 0)
_PROBABILITY = Domain("between 0 and 1", 0, 1)
_BINARY = Domain("0 or 1", 0, 1, whole=True)
_COUNT = Domain("a whole number, at least 0", 0, whole=True)
_SUCCESSES = Domain("a whole number from 0 to the number of trials", 0, "trials", whole=True)

DISTRIBUTIONS: dict[str, Distribution] = {}


def _distribution(**domains: Domain) -> Callable[[Callable[..., Node]], Callable[..., Node]]:
    def register(log_density: Callable[..., Node]) -> Callable[..., Node]:
        DISTRIBUTIONS[log_density.__name__] = Distribution(log_density, domains)
        return log_density

    return register


def _scores(x: Node, mu: Node, sigma: Node) -> Node:
    return divide(subtract(x, mu), sigma)


def _log_choose(trials: Node, x: Node) -> Node:
    return negative(add(call("log1p", trials), call("lbeta", add(x, 1), add(subtract(trials, x), 1))))


@_distribution(sigma=_POSITIVE)
def normal(x: Node, mu: Node, sigma: Node) -> Node:
    return subtract(
        multiply(-0.5, power(_scores(x, mu, sigma), 2)), add(log(sigma), math.log(2 * math.pi) / 2)
    )


@_distribution(nu=_POSITIVE, sigma=_POSITIVE)
def student_t(x: Node, nu: Node, mu: Node, sigma: Node) -> Node:
    tails = call("log1p", divide(power(subtract(x, mu), 2), multiply(nu, power(sigma, 2))))
    normaliser = add(call("lbeta", multiply(0.5, nu), 0.5), multiply(0.5, log(nu)), log(sigma))
    return subtract(multiply(multiply(-0.5, add(nu, 1)), tails), normaliser)


@_distribution(sigma=_POSITIVE)
def cauchy(x: Node, mu: Node, sigma: Node) -> Node:
    return subtract(subtract(-math.log(math.pi), log(sigma)), call("log1p", power(_scores(x, mu, sigma), 2)))


@_distribution(sigma=_POSITIVE)
def double_exponential(x: Node, mu: Node, sigma: Node) -> Node:
    return subtract(subtract(-math.log(2), log(sigma)), divide(call("abs", subtract(x, mu)), sigma))


@_distribution(sigma=_POSITIVE)
def logistic(x: Node, mu: Node, sigma: Node) -> Node:
    scores = _scores(x, mu, sigma)
    return subtract(subtract(scores, multiply(2, softplus(scores))), log(sigma))


@_distribution(x=_POSITIVE, sigma=_POSITIVE)
def lognormal(x: Node, mu: Node, sigma: Node) -> Node:
    return subtract(normal(log(x), mu, sigma), log(x))


@_distribution(x=_NOT_NEGATIVE, rate=_POSITIVE)
def exponential(x: Node, rate: Node) -> Node:
    return subtract(log(rate), multiply(rate, x))


@_distribution(x=_POSITIVE, shape=_POSITIVE, rate=_POSITIVE)
def gamma(x: Node, shape: Node, rate: Node) -> Node:
    normaliser = subtract(multiply(shape, log(rate)), call("lgamma", shape))
    return subtract(add(normaliser, multiply(subtract(shape, 1), log(x))), multiply(rate, x))


@_distribution(x=_POSITIVE, shape=_POSITIVE, scale=_POSITIVE)
def inv_gamma(x: Node, shape: Node, scale: Node) -> Node:
    normaliser = subtract(multiply(shape, log(scale)), call("lgamma", shape))
    return subtract(subtract(normaliser, multiply(add(shape, 1), log(x))), divide(scale, x))


@_distribution(x=_POSITIVE, shape=_POSITIVE, scale=_POSITIVE)
def weibull(x: Node, shape: Node, scale: Node) -> Node:
    exponent = multiply(shape, subtract(log(x), log(scale)))
    return subtract(add(subtract(log(shape), log(x)), exponent), call("exp", exponent))


@_distribution(x=Domain("between 0 and 1, and neither", 0, 1, strict=True), a=_POSITIVE, b=_POSITIVE)
def beta(x: Node, a: Node, b: Node) -> Node:
    powers = add(multiply(subtract(a, 1), log(x)), multiply(subtract(b, 1), call("log1p", negative(x))))
    return subtract(powers, call("lbeta", a, b))


@_distribution(
    upper=Domain("above the lower end", "lower", strict=True), x=Domain("between its ends", "lower", "upper")
)
def uniform(x: Node, lower: Node, upper: Node) -> Node:
    return negative(log(subtract(upper, lower)))


@_distribution(x=_BINARY, probability=_PROBABILITY)
def bernoulli(x: Node, probability: Node) -> Node:
    return log(add(subtract(1, x), multiply(subtract(multiply(2, x), 1), probability)))


@_distribution(x=_BINARY)
def bernoulli_logit(x: Node, log_odds: Node) -> Node:
    return subtract(multiply(x, log_odds), softplus(log_odds))


@_distribution(trials=_COUNT, x=_SUCCESSES, probability=_PROBABILITY)
def binomial(x: Node, trials: Node, probability: Node) -> Node:
    failures = times_log(subtract(trials, x), negative(probability), "log1p")
    return add(_log_choose(trials, x), times_log(x, probability), failures)


@_distribution(trials=_COUNT, x=_SUCCESSES)
def binomial_logit(x: Node, trials: Node, log_odds: Node) -> Node:
    return add(_log_choose(trials, x), subtract(multiply(x, log_odds), multiply(trials, softplus(log_odds))))


@_distribution(x=_COUNT, rate=_NOT_NEGATIVE)
def poisson(x: Node, rate: Node) -> Node:
    return subtract(subtract(times_log(x, rate), rate), call("lgamma", add(x, 1)))


@_distribution(x=_COUNT)
def poisson_log(x: Node, log_rate: Node) -> Node:
    return subtract(subtract(multiply(x, log_rate), call("exp", log_rate)), call("lgamma", add(x, 1)))


@_distribution(x=_COUNT, mu=_POSITIVE, phi=_POSITIVE)
def neg_binomial_2(x: Node, mu: Node, phi: Node) -> Node:
    def log_ways(counts: Node) -> Node:
        return negative(add(log(add(counts, phi)), call("lbeta", phi, add(counts, 1))))

    if x.constant is not None and x.shape and not phi.shape:  # the beta function is dear, and counts repeat
        distinct, places = np.unique(x.constant, return_inverse=True)
        positions = arrays.Positions(places.reshape(x.shape), len(distinct))
        ways = arrays.take(log_ways(x.graph.constant(distinct)), positions)
    else:
        ways = log_ways(x)
    odds = multiply(x, subtract(log(mu), log(phi)))
    return subtract(add(ways, odds), multiply(add(x, phi), call("log1p", divide(mu, phi))))
