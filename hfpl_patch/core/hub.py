"""Downloads a model's weights from the Hugging Face hub."""

import re
from dataclasses import dataclass
from pathlib import Path

from hfpl_patch.core.errors import UserError
from hfpl_patch.core.files import file_digest

SCHEME = "hf:"
FILES = ("model.safetensors", "pytorch_model.bin")  # where timm and transformers keep the weights


@dataclass(frozen=True)
class Model:
    repository: str
    revision: str = "main"

    @classmethod
    def named(cls, text: str) -> "Model":
        found = re.fullmatch(rf"{SCHEME}(\w[\w.-]*/\w[\w.-]*)(?:@(\w[\w./-]*))?", text)
        if found is None:
            raise UserError(
                f"'{text}' is not a model on the hub. Write it as hf:OWNER/MODEL or hf:OWNER/MODEL@REVISION."
            )
        return cls(found[1], found[2] or "main")

    def __str__(self) -> str:
        return f"{SCHEME}{self.repository}@{self.revision}"


@dataclass(frozen=True)
class Download:
    file: Path  # in the hub's cache
    model: Model  # with the commit as its revision


def download(model: Model) -> Download:
    """Get the model's weights through the user's cache. The user's token is sent only if the hub asks for one."""
    tokens: list[bool | None] = [False]
    names, failure = list(FILES), None
    while tokens and names:
        try:
            return _download(model, names[0], tokens[0])
        except UserError:
            raise
        except Exception as error:  # those of its HTTP library escape too, and differ between its versions
            failure = failure or error
            status = _status(error)
            if status == 404:
                names.pop(0)
            elif status in (401, 403):
                tokens = [None] if tokens[0] is False else []
            else:
                raise UserError(
                    f"cannot download {model}: {_first_line(error)} Check the network and repeat the command, "
                    "or download the file elsewhere and give its path."
                ) from error
    if not names:
        raise UserError(f"{model} does not exist, or has neither {' nor '.join(FILES)}. Check the name.") from failure
    raise UserError(
        f"{model} does not exist, or is private or gated. Check the name, or log in with `hf auth login`."
    ) from failure


def _download(model: Model, name: str, token: bool | None) -> Download:
    import huggingface_hub

    link = Path(huggingface_hub.hf_hub_download(model.repository, name, revision=model.revision, token=token))
    file = link.resolve()
    # The cache names a large file after its SHA-256, but the library compares only the size.
    if re.fullmatch(r"[0-9a-f]{64}", file.name) and file_digest(file) != file.name:
        raise UserError(f"{file} does not have the checksum that the hub states. Delete it and repeat the command.")
    return Download(file, Model(model.repository, link.parent.name))


def _status(error: BaseException | None) -> int | None:
    """The HTTP status behind an error, which the library may have wrapped in another."""
    while error is not None:
        if status := getattr(getattr(error, "response", None), "status_code", None):
            return int(status)
        error = error.__cause__
    return None


def _first_line(error: BaseException) -> str:
    cause = error.__cause__ or error
    return (str(cause).strip().splitlines() or [type(cause).__name__])[0].rstrip(".") + "."
