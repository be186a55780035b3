"""Size limits. The service reads each from the variable EVI_<NAME>."""

from pydantic import BaseModel, Field

from evi_service.engine.core.errors import LimitError

MIB = 1 << 20


class Limits(BaseModel):
    max_upload_bytes: int = Field(256 * MIB, gt=0, description="A file's size, also after decompression.")
    max_table_columns: int = Field(10_000, gt=0, description="Columns of an uploaded table.")
    max_table_cells: int = Field(150_000_000, gt=0, description="Rows times columns of an uploaded table.")
    max_design_columns: int = Field(2_000, gt=0, description="Columns of a design matrix.")
    max_design_cells: int = Field(100_000_000, gt=0, description="Rows times columns of a design matrix.")
    max_model_characters: int = Field(50_000, gt=0, description="The length of a model's code.")
    max_model_parameters: int = Field(2_000, gt=0, description="A model's parameters, counting each element.")
    max_model_reported: int = Field(5_000, gt=0, description="Those, and the elements of what it reports.")
    max_model_array: int = Field(2_000_000, gt=0, description="Elements of any one array in a model.")
    max_model_values: int = Field(
        30_000_000, gt=0, description="Elements of all arrays in a model and its gradient, for one particle."
    )
    max_model_operations: int = Field(30_000, gt=0, description="Operations of a model and its gradient.")
    max_particles: int = Field(20_000, gt=0, description="Particles of one job.")
    max_particle_values: int = Field(5_000_000, gt=0, description="Particles times dimensions.")
    max_prediction_pairs: int = Field(
        1_000_000_000, gt=0, description="Rows times particles of a prediction."
    )
    max_job_memory_bytes: int = Field(4096 * MIB, gt=0, description="A job's estimated peak memory.")

    def enforce(self, name: str, value: int, what: str, cure: str, field: str | None = None) -> None:
        """Refuse `value` if it is above the limit called `name`."""
        limit: int = getattr(self, name)
        if value > limit:
            raise LimitError(f"{what} is {value:,}, above EVI_{name.upper()} = {limit:,}. {cure}", field)

    def enforce_table(self, rows: int, columns: int) -> None:
        self.enforce("max_table_columns", columns, "The number of columns", "Upload fewer columns.")
        self.enforce("max_table_cells", rows * columns, "The number of cells", "Upload a part of the table.")
