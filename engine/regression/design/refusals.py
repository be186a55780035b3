"""Refusals whose cause may lie elsewhere in the table than where they arise. `concerns` looks for it."""

from evi_service.engine.core.errors import InputError


class FewRowsError(InputError):
    """The complete rows are too few, or too alike."""


class FamilyError(InputError):
    """The outcome's values do not suit the family, or suggest none."""


class OrderError(InputError):
    """An ordinal outcome's levels have no known order."""


class FractionalWeightsError(InputError):
    """The weights are no counts."""


class UnusableColumnError(InputError):
    """A predictor is neither numbers nor levels."""

    def __init__(self, message: str, field: str | None = None, column: str = "") -> None:
        super().__init__(message, field)
        self.column = column
