"""Typed records that are kept as versioned JSON files."""

from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError

from hfpl_patch.core.errors import DamagedFile, UserError, is_passing_fault, warn
from hfpl_patch.core.files import read_record, write_record


class Record(BaseModel):
    """A validated record. Its JSON has the keys that it was given, and keeps those that this release does not know."""

    model_config = ConfigDict(extra="allow", frozen=True, populate_by_name=True, ser_json_inf_nan="constants")

    def to_json(self) -> dict[str, Any]:
        return self.model_dump(mode="json", by_alias=True, exclude_unset=True)

    def __getitem__(self, key: str) -> Any:
        """The value that the JSON has under `key`, for callers from the time when records were dictionaries."""
        return self.to_json()[key]


R = TypeVar("R", bound=Record)


def read(path: Path, model: type[R], version: int) -> R | None:
    """Read a record, or return None if there is no such file. Raises DamagedFile if it holds something else."""
    content = read_record(path, version)
    if content is None:
        return None
    del content["version"]
    try:
        return model.model_validate(content)
    except ValidationError as error:
        first = error.errors()[0]
        where = ".".join(map(str, first["loc"]))
        raise DamagedFile(
            f"{path} is damaged, or is not a record of hfpl-patch ({where}: {first['msg']}). Restore it, or delete it."
        ) from error


def read_or_warn(path: Path, model: type[R], version: int) -> R | None:
    """Like `read`, for a caller that can do without the record: a file that cannot be read only gets a warning."""
    try:
        return read(path, model, version)
    except UserError as error:
        warn(str(error))
        return None


def read_unless_damaged(path: Path, model: type[R], version: int) -> R | None:
    """Like `read_or_warn`, for a caller that runs or deletes by the answer: a failure of the file system raises."""
    try:
        return read(path, model, version)
    except UserError as error:
        if is_passing_fault(error):
            raise
        warn(str(error))
        return None


def write(path: Path, record: Record, version: int) -> None:
    write_record(path, version, record.to_json())
