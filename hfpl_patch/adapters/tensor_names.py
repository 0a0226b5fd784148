"""Gives the tensors of transformers' ResNet, ViT, DeiT and DINOv2 the names that they have in timm and torchvision."""

from __future__ import annotations

import re

import torch

_BLOCK = r"encoder\.stages\.(\d+)\.layers\.(\d+)\."
_PARTS = {"convolution": "conv", "normalization": "bn"}
_VIT = {
    r"embeddings\.cls_token": "cls_token",
    r"embeddings\.distillation_token": "dist_token",
    r"embeddings\.position_embeddings": "pos_embed",
    r"embeddings\.patch_embeddings\.projection\.": "patch_embed.proj.",
    r"encoder\.layer\.(\d+)\.layernorm_before\.": r"blocks.\1.norm1.",
    r"encoder\.layer\.(\d+)\.layernorm_after\.": r"blocks.\1.norm2.",
    r"encoder\.layer\.(\d+)\.attention\.attention\.": r"blocks.\1.attn.",
    r"encoder\.layer\.(\d+)\.attention\.output\.dense\.": r"blocks.\1.attn.proj.",
    r"encoder\.layer\.(\d+)\.intermediate\.dense\.": r"blocks.\1.mlp.fc1.",
    r"encoder\.layer\.(\d+)\.output\.dense\.": r"blocks.\1.mlp.fc2.",
    r"encoder\.layer\.(\d+)\.layer_scale(\d)\.lambda1": r"blocks.\1.ls\2.gamma",
    r"embeddings\.mask_token": "mask_token",
    r"encoder\.layer\.": "blocks.",
    r"layernorm\.": "norm.",
    r"classifier\.": "head.",
}


def as_in_timm(state: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    """Rename the tensors if they are transformers'. Any others are returned as they are."""
    bare = {re.sub(r"^(resnet|vit|deit|dinov2)\.", "", key): value for key, value in state.items()}
    if "embedder.embedder.convolution.weight" in bare:
        return {_of_resnet(key): value for key, value in bare.items()}
    if "embeddings.cls_token" in bare:
        return _with_fused_attention({_of_vit(key): value for key, value in bare.items()})
    return state


def _of_resnet(key: str) -> str:
    if found := re.fullmatch(r"embedder\.embedder\.(convolution|normalization)\.(\w+)", key):
        return f"{_PARTS[found[1]]}1.{found[2]}"
    if found := re.fullmatch(_BLOCK + r"(?:layer\.(\d+)|shortcut)\.(convolution|normalization)\.(\w+)", key):
        stage, block, layer, part, ending = found.groups()
        inner = f"{_PARTS[part]}{int(layer) + 1}" if layer else f"downsample.{list(_PARTS).index(part)}"
        return f"layer{int(stage) + 1}.{block}.{inner}.{ending}"
    return re.sub(r"^classifier\.1\.", "fc.", key)


def _of_vit(key: str) -> str:
    pattern = next((pattern for pattern in _VIT if re.match(pattern, key)), None)
    return re.sub(f"^{pattern}", _VIT[pattern], key) if pattern else key


def _with_fused_attention(state: dict[str, torch.Tensor]) -> dict[str, torch.Tensor]:
    """timm keeps the query, the key and the value of a block in one tensor, in that order."""
    for query in [key for key in state if ".attn.query." in key]:
        keys = [query.replace(".query.", f".{part}.") for part in ("query", "key", "value")]
        if all(key in state for key in keys):
            state[query.replace(".query.", ".qkv.")] = torch.cat([state.pop(key) for key in keys])
    return state
