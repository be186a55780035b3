"""The store: the only code that knows a Redis key. Every change of state is one Lua script, so it is atomic."""

from evi_service.worker.settings import Settings
from evi_service.worker.store.attempts import Attempts
from evi_service.worker.store.connection import Connection
from evi_service.worker.store.datasets import Datasets
from evi_service.worker.store.jobs import Jobs
from evi_service.worker.store.results import Results
from evi_service.worker.store.upkeep import Upkeep


class Store:
    def __init__(self, settings: Settings) -> None:
        self.connection = Connection(settings)
        self.datasets = Datasets(self.connection, settings)
        self.jobs = Jobs(self.connection, settings)
        self.attempts = Attempts(self.connection, settings)
        self.results = Results(self.connection)
        self.upkeep = Upkeep(self.connection)
