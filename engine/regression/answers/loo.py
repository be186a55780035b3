"""Leave-one-out cross-validation of one fit, and the ranking of several by it."""

import base64
import math

import numpy as np
from pydantic import Field

from evi_service.engine.core.errors import InputError
from evi_service.engine.core.models import Array, Report
from evi_service.engine.core.parallel import slices
from evi_service.engine.regression.answers.fitted import Fitted
from evi_service.engine.regression.answers.scores import Pointwise, Scorer
from evi_service.engine.regression.answers.smoothing import MIN_PARTICLES, smoothed_elpd, trusted_below
from evi_service.engine.regression.design.encoding import Encoding, Training
from evi_service.engine.regression.report import Loo

# A row's share of p_loo is about the variance of its log weights. Below this, smoothing them changes nothing.
_MILD = 0.15
_FEWEST_SMOOTHED, _MOST_SMOOTHED, _SMOOTHED_AT_ONCE = 8, 5000, 64
# A row that could not be smoothed is not trusted above this share.
_WILD = 0.5
# Rows whose own elpd is stored, for the standard error of a difference.
_KEPT_ROWS = 5000
# A smaller difference in elpd is none to act on, and its standard error is not reliable.
_SMALL_DIFFERENCE = 4


class Ranked(Report):
    job: str = Field(description="Its id; or, without a service, the name that it was given.")
    model: str = Field(description="Its family and formula.")
    elpd: float = Field(description="As in its `metrics.loo`; so are `se`, `p_loo` and `untrusted_rows`.")
    se: float = Field(description="The standard error of `elpd`.")
    p_loo: float = Field(description="The effective number of parameters.")
    untrusted_rows: int = Field(description="Rows whose part of `elpd` cannot be trusted.")
    elpd_difference: float = Field(description="From the best model's, so never above 0.")
    se_difference: float = Field(description="Its standard error, from the differences row by row.")


class Ranking(Report):
    models: list[Ranked] = Field(description="The best first.")
    conclusion: str = Field(description="What the differences mean, in words.")
    warnings: list[str] = Field(description="Reasons to doubt the ranking.")


def cross_validate(
    scorer: Scorer, pointwise: Pointwise, fitted: Fitted, training: Training
) -> tuple[Loo | None, Training]:
    """`pointwise` may come from a few particles. The rows that matter are done again with all, and smoothed.

    Their log densities are corrected in place.
    """
    outcome, elpd, fits = scorer.selection.outcome, pointwise.left_out.copy(), pointwise.log_density
    shares, largest_k = fits - elpd, None
    untrusted = shares > _WILD
    if fitted.count >= MIN_PARTICLES:
        size = min(int(np.clip((shares > _MILD).sum(), _FEWEST_SMOOTHED, _MOST_SMOOTHED)), len(shares))
        chosen, k = np.sort(np.argpartition(-shares, size - 1)[:size]), np.empty(size)
        eta = scorer.eta(fitted, chosen)
        if fitted.family.kind == "binary" and outcome.trials is None:  # no large terms cancel in its density
            eta = eta.astype(np.float32)
        for part in slices(slice(0, size), _SMOOTHED_AT_ONCE):
            logs = fitted.family.log_density(eta[:, part], outcome.take(chosen[part]), fitted.extras)
            fits[chosen[part]], elpd[chosen[part]], k[part] = smoothed_elpd(logs)
        untrusted[chosen], largest_k = k > trusted_below(fitted.count), float(k.max())
    weights = outcome.repeats
    if not math.isfinite(se := _error_of_sum(elpd, weights, weights.sum())):
        return None, training
    loo = Loo(
        elpd=weights @ elpd,
        se=se,
        p_loo=weights @ (fits - elpd),
        k=largest_k,
        untrusted_rows=int(untrusted.sum()),
    )
    kept = np.linspace(0, len(elpd) - 1, min(len(elpd), _KEPT_ROWS)).round().astype(np.intp)
    stored: dict[str, str | float] = {"elpd": _packed(elpd[kept]), "observations": float(weights.sum())}
    if outcome.weights is not None:
        stored["weights"] = _packed(weights[kept])
    return loo, training.model_copy(update=stored)


def rank_models(models: dict[str, tuple[Encoding, Loo | None, str]], field: str) -> Ranking:
    """Each model is its encoding, its cross-validation and its sampling verdict."""
    fits = {}
    for name, (encoding, loo, _) in models.items():
        if loo is None or encoding.training is None or encoding.training.elpd is None:
            raise InputError(f"Job {name} has no leave-one-out score. Run it again.", field)
        fits[name] = loo, encoding.training, _unpacked(encoding.training.elpd)
    best, *others = order = sorted(fits, key=lambda name: -fits[name][0].elpd)
    for name in others:
        _require_comparable({each: fits[each][1] for each in (best, name)}, field)

    top, training, top_rows = fits[best]
    weights = np.ones(len(top_rows)) if training.weights is None else _unpacked(training.weights)
    ranked = [
        Ranked(
            job=name,
            model=models[name][0].describe(),
            **fits[name][0].model_dump(exclude={"k"}),
            elpd_difference=fits[name][0].elpd - top.elpd,
            se_difference=_error_of_sum(fits[name][2] - top_rows, weights, training.observations),
        )
        for name in order
    ]
    warnings = [
        f"{each.untrusted_rows:,} rows weigh so much in {each.model} that its elpd may be too high. "
        "Compare on test rows, or try a family with heavier tails."
        for each in ranked
        if each.untrusted_rows
    ]
    warnings += [
        f"The sampling of {encoding.describe()} was not judged good, so its elpd is in doubt."
        for encoding, _, verdict in models.values()
        if verdict != "good"
    ]
    if len({encoding.family.kind == "numbers" for encoding, _, _ in models.values()}) > 1:
        warnings.append(
            "A density is set against a probability here, which is fair only if the outcome's sd is well above 1."
        )
    return Ranking(models=ranked, conclusion=_conclusion(*ranked[:2]), warnings=warnings)


def _require_comparable(pair: dict[str, Training], field: str) -> None:
    (first, second), names = pair.values(), " and ".join(pair)
    if first.rows_digest != second.rows_digest:
        raise InputError(
            f"Jobs {names} were fitted to different rows, so their scores cannot be compared. Gaps in a column that "
            "only one of them uses cause that, as do different test splits. Fit both to the same rows.",
            field,
        )
    if first.outcome_digest != second.outcome_digest:
        raise InputError(
            f"Jobs {names} model different outcomes, so their scores cannot be compared. Give both the same "
            "outcome on the same scale, with the same weights and trials.",
            field,
        )


def _conclusion(best: Ranked, second: Ranked) -> str:
    gap = f"by {-second.elpd_difference:.1f} ± {second.se_difference:.1f} in elpd"
    if -second.elpd_difference > max(_SMALL_DIFFERENCE, 2 * second.se_difference):
        return f"{best.model} predicts best: it leads {second.model} {gap}."
    return f"The data cannot tell the best two apart: {best.model} leads {second.model} only {gap}."


def _error_of_sum(values: Array, weights: Array, observations: float) -> float:
    return float(
        np.sqrt(
            observations * np.average((values - np.average(values, weights=weights)) ** 2, weights=weights)
        )
    )


def _packed(values: Array) -> str:
    return base64.b64encode(values.clip(-1e38, 1e38).astype("<f4").tobytes()).decode()


def _unpacked(text: str) -> Array:
    return np.frombuffer(base64.b64decode(text), "<f4").astype(np.float64)
