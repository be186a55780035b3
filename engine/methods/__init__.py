"""The registry of methods. A new one is a file with its options and its steps, and a name here."""

from evi_service.engine.methods.auto import Auto
from evi_service.engine.methods.chains.hmc import Hmc
from evi_service.engine.methods.chains.langevin import Lmc, Sgld
from evi_service.engine.methods.evi.evi_im import EviIm
from evi_service.engine.methods.evi.evi_map import EviMap
from evi_service.engine.methods.explicit.blob import Blob
from evi_service.engine.methods.explicit.gfsd import Gfsd
from evi_service.engine.methods.explicit.gfsf import Gfsf
from evi_service.engine.methods.explicit.matrix_svgd import MatrixSvgd
from evi_service.engine.methods.explicit.svgd import Svgd

AnyMethod = Auto | EviIm | EviMap | Blob | Svgd | MatrixSvgd | Gfsd | Gfsf | Hmc | Lmc | Sgld
