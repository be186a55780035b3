"""The logistic loss ln(1 + exp(−2t)), whose slope is tanh t − 1. Three families are made of it."""

import numpy as np

from evi_service.engine.core.compiled import arithmetic
from evi_service.engine.core.compiled.elementwise import take_slopes
from evi_service.engine.core.compiled.kernels import can_compile
from evi_service.engine.core.compiled.tracing import Value
from evi_service.engine.core.models import Array
from evi_service.engine.regression.families.base import total

_LN2 = float(np.log(2))
# A logarithm costs up to twenty products, so it is taken of the product of this many values in [½, 1].
_FACTORS = 64
# Without AVX-512, NumPy's tanh takes several times as long as a kernel, whose call costs as much as this many.
_FEWEST_COMPILED = 4000


def logistic_sweep(t: Array, weights: Array | None, with_loss: bool) -> tuple[Array | float, Array]:
    """The summed loss and each slope, for `t` (rows, particles), which is overwritten."""
    if t.dtype == np.float32 and t.size >= _FEWEST_COMPILED and t.flags.c_contiguous and can_compile():
        losses = take_slopes(traced_logistic, t, with_loss)
        return 0.0 if losses is None else total(losses, weights).astype(np.float64), t
    tanh = np.tanh(t, out=None if with_loss else t)
    loss: Array | float = 0.0
    if with_loss:
        # ln(1 + exp(−2t)) = −2 min(t, 0) − ln((1 + |tanh t|)/2)
        loss = -2 * total(t.clip(-np.inf, 0, out=t), weights).astype(np.float64)
        np.abs(tanh, out=t)
        t += 1
        if weights is None:
            whole = len(t) - len(t) % _FACTORS
            products = t[:whole].reshape(_FACTORS, -1).prod(axis=0).reshape(-1, t.shape[1])
            loss += (
                len(t) * _LN2
                - np.log(products, dtype=np.float64).sum(axis=0)
                - np.log(t[whole:].prod(axis=0))
            )
        else:
            t /= 2
            loss -= total(np.log(t, out=t), weights)
    tanh -= 1
    return loss, tanh


def logistic_terms(t: Array) -> tuple[Array, Array, Array]:
    small = np.exp(-2 * np.abs(t).clip(0, 300))
    inverse = 1 / (1 + small)
    return (
        np.log(1 + small) - 2 * t.clip(-np.inf, 0),
        -2 * np.where(t > 0, small, 1) * inverse,
        4 * small * inverse**2,
    )


def traced_logistic(t: Value, y: Value | None) -> tuple[Value, Value]:
    """Of several equal forms, this has the cheapest slope."""
    x = -2 * t
    inverse = 1 + arithmetic.exp(arithmetic.maximum(bounded := arithmetic.minimum(x, 40), -40))
    return arithmetic.log(inverse) + (x - bounded), 2 / inverse - 2


def softplus(x: Array) -> Array:
    """ln(1 + exp x), to within the rounding of 1. np.logaddexp and np.log1p are several times slower."""
    return np.asarray(x.clip(0, np.inf) + np.log(1 + np.exp(-np.abs(x).clip(0, 80))))


def expit(x: Array) -> Array:
    """Quicker than SciPy's, which does not use the processor's vector instructions."""
    most = 80 if x.dtype == np.float32 else 700
    return np.asarray(1 / (1 + np.exp(-x.clip(-most, most))))
