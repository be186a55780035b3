"""What every target offers, and the built-in ones. A new one is a file, and a name here."""

from evi_service.engine.targets.banana import Banana
from evi_service.engine.targets.gaussian import Gaussian
from evi_service.engine.targets.gaussian_mixture import GaussianMixture
from evi_service.engine.targets.mixture import Mixture
from evi_service.engine.targets.ring import Ring, TwoMoons
from evi_service.engine.targets.star import Star
from evi_service.engine.targets.wave import Wave

AnyBuiltIn = Banana | Ring | TwoMoons | Wave | Star | Mixture | Gaussian | GaussianMixture
