"""Predictions beside the rows that they are for, and what such rows must hold."""

import polars as pl

from evi_service.engine.core.models import Array
from evi_service.engine.regression.answers.prediction import Predictions
from evi_service.engine.regression.design.encoding import Encoding
from evi_service.engine.reporting.document import PredictionTable, Predictor
from evi_service.engine.reporting.numbers import short
from evi_service.engine.reporting.tables import Cell, Shown, csv_of_columns, cut_note, make_table
from evi_service.engine.tables.table import Table, level_text

_LISTED_LEVELS, _SHOWN_ROWS = 500, 100


def predictors(encoding: Encoding, table: Table | None) -> list[Predictor]:
    variables = [*encoding.variables(), *(variable for group in encoding.groups for variable in group.by)]
    levels = {variable.name: variable.levels for variable in variables if variable.levels}
    required, trials = encoding.features(), encoding.response.trials
    optional = [*encoding.grouping_columns(), *([trials.name] if trials and trials.expression.column else [])]
    found = []
    for name in dict.fromkeys([*required, *optional]):
        known = levels.get(name)
        each = Predictor(
            column=name,
            required=name in required,
            levels=known and known[:_LISTED_LEVELS],
            typical=None,
            least=None,
            greatest=None,
        )
        if table is not None and len(values := table.values(table.column(name)).drop_nulls()):
            if known:
                each.typical = level_text(values.mode().sort()[0])
            elif values.dtype.is_numeric() or values.dtype == pl.Boolean:
                ordered = values.cast(pl.Float64).sort()
                each.least, each.typical, each.greatest = ordered[0], ordered[len(ordered) // 2], ordered[-1]
        found.append(each)
    return found


def prediction_table(encoding: Encoding, table: Table, predictions: Predictions) -> PredictionTable:
    what, interval = encoding.response.mean_in_words(), f"{short(100 * predictions.level)}%"
    answers: dict[str, Array] = {}
    if predictions.levels is not None:
        for k, level in enumerate(predictions.levels):
            ends = {f"lower[{level}]": predictions.lower[:, k], f"upper[{level}]": predictions.upper[:, k]}
            answers |= {f"probability[{level}]": predictions.mean[:, k]} | ends
    else:
        name = "mean" if predictions.probability is None else "probability"
        answers = {name: predictions.mean, "lower": predictions.lower, "upper": predictions.upper}
    note = f"{what[0].upper()}{what[1:]}, with its {interval} credible interval."
    if predictions.new_lower is not None and predictions.new_upper is not None:
        answers |= {"new_lower": predictions.new_lower, "new_upper": predictions.new_upper}
        note += (
            f" One new observation falls between new_lower and new_upper with a probability of {interval}."
        )
    given = [*table.frame, *(pl.Series(each, dtype=pl.String) for each in predictions.groups.values())]
    headings = [column.name for column in table.info.columns] + [f"group[{g}]" for g in predictions.groups]
    headings = [f"{name} (given)" if name in answers else name for name in headings]
    first = [[_cell(value) for value in series.head(_SHOWN_ROWS).to_list()] for series in given]
    first += [values[:_SHOWN_ROWS].tolist() for values in answers.values()]
    note += cut_note(_SHOWN_ROWS, table.info.rows)
    shown = make_table(
        "Predictions", [*headings, *answers], list(zip(*first, strict=True)), note, len(headings)
    )
    shown.csv = csv_of_columns(
        shown.columns, [*given, *(pl.Series(v, nan_to_null=True) for v in answers.values())]
    )
    return PredictionTable(table=shown, answer_columns=len(answers), warnings=predictions.warnings)


def _cell(value: object) -> Cell:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Shown(value, level_text(value))
    return None if value is None else str(value).lower() if isinstance(value, bool) else str(value)
