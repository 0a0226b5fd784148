"""The splits of a dataset, and where a manifest says that their lists are."""

from typing import Literal

from hfpl_patch.readers.yaml_files.documents import Model, Name

Split = Literal["train_aug", "train", "val", "eval"]


class Lists(Model):
    """Files of a pinned checkout that name the images of each split, and their classes.

    Without a repository, the lists lie in the dataset and the classes come from its masks.
    """

    repository: Name | None = None
    splits: dict[Split, str]
    labels: str | None = None
    test: str | None = None
    archives: list[str] = []
    mirrors: dict[str, list[str]] = {}  # by an archive's file name: URLs to try if its own fails
    md5: dict[str, str] = {}  # likewise: its published checksum
