"""A user's own method: a generator of particles, whose keyword arguments are its options."""

import inspect
import re
from collections.abc import Callable, Iterable, Iterator
from typing import Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import create_model

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array
from evi_service.engine.core.registry import members
from evi_service.engine.methods import AnyMethod
from evi_service.engine.methods.base import Method, Problem, State
from evi_service.engine.targets.density import Density

Steps = TypeVar("Steps", bound=Callable[..., Iterable[Any]])

REGISTERED: dict[str, type[Method]] = {}
_FORM = (
    "Write it as def method(target, particles, rng, option=default, ...), which yields each step's particles."
)


def register_method(name: str, *, stochastic: bool = False) -> Callable[[Steps], Steps]:
    """A decorator, after which `sample` and `compare` know the method by this name, in this process only.

    `stochastic` says that its particles are random draws, so that the checks allow for their noise.
    """
    if not (isinstance(name, str) and re.fullmatch(r"\w{1,60}", name)) or name in members(AnyMethod):
        raise InputError(
            'Give the method a name of its own, in letters, digits and _: @register_method("mine").'
        )

    def register(steps: Steps) -> Steps:
        arguments = list(inspect.signature(steps).parameters.values())
        if len(arguments) < 3 or any(
            each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) for each in arguments
        ):
            raise InputError(f"{name!r} has the wrong arguments. {_FORM}")
        fields: dict[str, Any] = {"name": (Literal[name], name)}
        for each in arguments[3:]:
            if each.name == "name" or each.name.startswith("_") or hasattr(_Registered, each.name):
                raise InputError(f"{name!r} cannot have an option called {each.name!r}. Rename it.")
            kind = {int: float, float: float, bool: bool, str: str}.get(type(each.default), Any)
            fields[each.name] = (
                int | float if kind is float else kind,
                ... if each.default is each.empty else each.default,
            )
        method = REGISTERED[name] = create_model(name, __base__=_Registered, **fields)
        method.steps, method.stochastic = staticmethod(steps), stochastic
        return steps

    return register


class _Registered(Method):
    steps: ClassVar[Any]

    def divergence_cure(self) -> str:
        return "Its particles are no longer finite numbers. Try shorter steps."

    def resolve(self, problem: Problem) -> Self:
        return self

    def states(self, problem: Problem) -> Iterator[State]:
        target, options = _Counted(problem.target, len(problem.start)), dict(self)
        del options["name"]
        yield State(problem.start, 0, 0)
        steps = self.steps(target, problem.start.copy(), problem.rng, **options)
        if not isinstance(steps, Iterator):
            raise InputError(f"{self.name!r} yields nothing. {_FORM}", "method")
        for done, step in enumerate(steps, start=1):
            particles = np.array(step, float)
            if particles.shape != problem.start.shape:
                raise InputError(
                    f"{self.name!r} yielded the shape {particles.shape}. Yield all particles: {problem.start.shape}.",
                    "method",
                )
            yield State(particles, target.evaluations, done / (done + 200))


class _Counted(Density):
    """Counts gradients as the built-in methods do: one for each time that all particles have had one."""

    def __init__(self, density: Density, count: int) -> None:
        self._density, self._count, self._points, self.dim = density, count, 0, density.dim

    @property
    def evaluations(self) -> int:
        return -(-self._points // self._count)

    def evaluate(self, points: Array) -> tuple[Array, Array]:
        self._points += len(points)
        return self._density.evaluate(points)

    def gradient(self, points: Array) -> Array:
        self._points += len(points)
        return self._density.gradient(points)

    def potential(self, points: Array) -> Array:
        return self._density.potential(points)
