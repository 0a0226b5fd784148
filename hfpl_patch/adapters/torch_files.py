"""torch's weight files: the readers that steps have too, and a writer of its oldest format."""

from __future__ import annotations

import collections
import io
import pickle
import struct
import tarfile
from typing import Any

import torch

from ..compat.torch_files import Loaded, is_tar, is_unzipped, load_tensors, load_trusted

__all__ = ["Loaded", "is_tar", "is_unzipped", "load_tensors", "load_trusted", "save_tar"]


def save_tar(state: dict[str, torch.Tensor], path: str) -> None:
    """Write float32 tensors as torch 0.1 did: a tar of the storages, the tensors and a pickle that names them."""
    values = [tensor.detach().contiguous() for tensor in state.values()]
    storages, tensors, names = io.BytesIO(), io.BytesIO(), io.BytesIO()
    for stream in (storages, tensors):
        pickle.dump(len(values), stream, protocol=2)
    for key, tensor in enumerate(values):
        storage_key = len(values) + key
        pickle.dump((storage_key, "cpu", torch.FloatStorage), storages, protocol=2)
        storages.write(struct.pack("<q", tensor.numel()) + tensor.numpy().astype("<f4").tobytes())
        pickle.dump((key, storage_key, torch.FloatTensor), tensors, protocol=2)
        layout = (tensor.dim(), *tensor.shape, *tensor.stride(), 0)  # the last is the offset into the storage
        tensors.write(struct.pack(f"<{len(layout)}q", *layout))
    pickle.dump([], storages, protocol=2)  # no storage is a view of another
    keys = {id(tensor): str(key) for key, tensor in enumerate(values)}

    class Pickler(pickle.Pickler):
        def persistent_id(self, value: Any) -> str | None:
            return keys.get(id(value))

    Pickler(names, protocol=2).dump(collections.OrderedDict(zip(state, values)))
    with tarfile.open(path, "w", format=tarfile.PAX_FORMAT) as archive:
        for name, stream in {"pickle": names, "tensors": tensors, "storages": storages}.items():
            member = tarfile.TarInfo(name)
            member.size = stream.tell()
            stream.seek(0)
            archive.addfile(member, stream)
