"""Where `predict`, `compare` and `report` get their results: from jobs, or by fitting formulas to a table."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from evi_service.app.cli.fields import changed, given, read_options
from evi_service.app.cli.fits import ServiceFit, find_job
from evi_service.app.cli.runs import Run, completed
from evi_service.app.client.targets import regression_target
from evi_service.engine.core.errors import InputError


@dataclass
class Sources:
    names: list[str]
    formulas: list[str] | None
    families: list[str] | None
    read: list[str] | None
    seed: int | None
    changes: list[str] | None

    @contextmanager
    def fits(self, url: str | None, key: str | None) -> Iterator[list[Any]]:
        """All are of one kind: `LocalFit` or `ServiceFit`."""
        if self.formulas:
            with completed(self._runs(self.formulas), url, key) as fits:
                yield fits
            return
        if self.families or self.changes or self.seed is not None:
            raise InputError("--family, --seed and --set belong to a table's --formula. A job has its own.")
        if files := [name for name in self.names if Path(name).suffix and Path(name).is_file()]:
            raise InputError(
                f"{files[0]} is a file. Give the --formula to fit to it, or name a job in its place."
            )
        from evi_service.app.client.client import Client

        with Client(url, key) as client:
            yield [ServiceFit(client, client.result(find_job(client, name)["id"])) for name in self.names]

    def _runs(self, formulas: list[str]) -> list[Run]:
        if len(self.names) != 1:
            raise InputError("With --formula, name one table and no job.")
        families: list[str | None] = [*self.families] if self.families else [None]
        count = max(len(formulas), len(families))
        if {len(formulas), len(families)} - {1, count}:
            raise InputError("Give --family once, or once for each --formula.")
        runs = []
        for i in range(count):
            target = regression_target(
                None, formulas[i % len(formulas)], given(family=families[i % len(families)])
            )
            request = given(target=target, seed=self.seed, name=f"Model {i + 1}" if count > 1 else None)
            files = {"dataset": Path(self.names[0])}
            runs.append(Run(changed(request, self.changes or []), files, read_options(self.read or [])))
        return runs
