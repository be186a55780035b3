"""A finished job's density picture."""

import math

from evi_service.app.caller import Caller
from evi_service.engine.language.target import Model
from evi_service.engine.targets.base import Inputs
from evi_service.engine.targets.contours import DensityGrid, density_grid
from evi_service.worker.records import Job, JobRequest


def job_density(caller: Caller, job: Job) -> DensityGrid:
    request = JobRequest.model_validate(job.request)
    if not isinstance(target := request.target, Model):
        return density_grid(target)
    caller.weigh(math.inf)  # a short text can ask for much work
    tables = {id_: caller.table(id_, "target.dataset") for id_ in target.datasets().values()}
    inputs = Inputs(tables, request.seed or 0, caller.settings)
    return density_grid(target, inputs, caller.particles(job.id))
