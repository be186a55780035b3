"""The registry of families. A new one is a file with its likelihood, and a name here."""

from evi_service.engine.regression.families.base import Family
from evi_service.engine.regression.families.binary import Bernoulli, Binomial
from evi_service.engine.regression.families.categorical import Categorical
from evi_service.engine.regression.families.gaussian import Gaussian
from evi_service.engine.regression.families.negative_binomial import NegativeBinomial
from evi_service.engine.regression.families.ordinal import Ordinal
from evi_service.engine.regression.families.poisson import Poisson
from evi_service.engine.regression.families.student_t import StudentT

_ALL: tuple[type[Family], ...] = (
    Bernoulli,
    Binomial,
    Poisson,
    NegativeBinomial,
    Gaussian,
    StudentT,
    Ordinal,
    Categorical,
)
FAMILIES = {family.name: family for family in _ALL}
