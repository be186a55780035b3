"""The store: the only code that knows a Redis key. Every change of state is one Lua script, so it is atomic."""

from evi_service.worker.settings import Settings
from evi_service.worker.store.connection import Connection


class Store:
    def __init__(self, settings: Settings) -> None:
        # These bring in the engine, which takes seconds. `evi serve` and `evi store` need only a connection.
        from evi_service.worker.store import attempts, datasets, jobs, results, upkeep

        self.connection = Connection(settings)
        self.datasets = datasets.Datasets(self.connection, settings)
        self.jobs = jobs.Jobs(self.connection, settings)
        self.attempts = attempts.Attempts(self.connection, settings)
        self.results = results.Results(self.connection)
        self.upkeep = upkeep.Upkeep(self.connection)
