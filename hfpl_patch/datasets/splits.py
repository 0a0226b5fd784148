"""The splits of a dataset, and where a manifest says that their lists are."""

from typing import Literal

from hfpl_patch.readers.yaml_files.documents import Model, Name

Split = Literal["train_aug", "train", "val", "eval"]


class Lists(Model):
    """The files that list the images of a published dataset.

    Attributes:
        repository: The repository that has these files. Without one, they lie in the dataset.
        splits: The file of each split.
        labels: The file of image labels.
        test: The file of the test split.
        archives: The URLs from which `data download` gets the dataset.
        mirrors: Other URLs for each archive, by its file name.
        md5: The MD5 of each archive, by its file name.
    """

    repository: Name | None = None
    splits: dict[Split, str]
    labels: str | None = None
    test: str | None = None
    archives: list[str] = []
    mirrors: dict[str, list[str]] = {}
    md5: dict[str, str] = {}
