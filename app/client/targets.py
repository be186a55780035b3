"""A regression's target from what a person gives: a label, a formula, or a label and a family."""

from typing import Any

from evi_service.engine.core.errors import InputError

# Options that only a regression by formula has.
_FORMULA_OPTIONS = ("family", "link", "trials")


def regression_target(label: str | None, formula: str | None, options: dict[str, Any]) -> dict[str, Any]:
    if (label is None) == (formula is None):
        raise InputError("Give either a label, which is a yes/no column, or a formula such as 'y ~ x + z'.")
    if formula is None and not any(name in options for name in _FORMULA_OPTIONS):
        return {"name": "logistic_regression", "label": label} | options
    if formula is None:
        options = dict(options)
        columns = options.pop("features", None)
        formula = f"`{label}` ~ {' + '.join(f'`{name}`' for name in columns) if columns else '.'}"
    return {"name": "regression", "formula": formula} | options
