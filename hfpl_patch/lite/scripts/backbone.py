"""EfficientNet-Lite0 (Tan and Le, 2019), frozen, as a source of features at every stride."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

# For each stage: its blocks, the stride of the first, its kernel size and its channels.
STAGES = ((1, 1, 3, 16), (2, 2, 3, 24), (2, 2, 5, 40), (3, 2, 3, 80), (3, 1, 5, 112), (4, 2, 5, 192), (1, 1, 3, 320))
LAST_STRIDE = 5  # the stage that has it
STEM, TOP, EXPANSION = 32, 1280, 6
EPS = 1e-3


class Layer(nn.Module):
    """A convolution with its batch norm folded in. It pads symmetrically, so all strides share their corners."""

    weight: Tensor
    bias: Tensor

    def __init__(self, inputs: int, outputs: int, kernel: int = 1, groups: int = 1) -> None:
        super().__init__()
        self.register_buffer("weight", torch.zeros(outputs, inputs // groups, kernel, kernel))
        self.register_buffer("bias", torch.zeros(outputs))
        self.groups, self.reach = groups, kernel // 2

    def take(self, state: dict[str, Tensor], convolution: str, norm: str) -> None:
        scale = state[f"{norm}.weight"] / (state[f"{norm}.running_var"] + EPS).sqrt()
        self.weight.copy_(state[f"{convolution}.weight"] * scale[:, None, None, None])
        self.bias.copy_(state[f"{norm}.bias"] - state[f"{norm}.running_mean"] * scale)

    def forward(self, x: Tensor, stride: int = 1, dilation: int = 1) -> Tensor:
        return F.conv2d(x, self.weight, self.bias, stride, self.reach * dilation, dilation, self.groups)


class Block(nn.Module):
    def __init__(self, inputs: int, outputs: int, kernel: int, is_expanding: bool) -> None:
        super().__init__()
        inner = inputs * EXPANSION if is_expanding else inputs
        self.expand = Layer(inputs, inner) if is_expanding else None
        self.filter = Layer(inner, inner, kernel, groups=inner)
        self.project = Layer(inner, outputs)

    def take(self, state: dict[str, Tensor], name: str) -> None:
        if self.expand is not None:
            self.expand.take(state, f"{name}._expand_conv", f"{name}._bn0")
        self.filter.take(state, f"{name}._depthwise_conv", f"{name}._bn1")
        self.project.take(state, f"{name}._project_conv", f"{name}._bn2")

    def forward(self, x: Tensor, stride: int, dilation: int) -> Tensor:
        if self.expand is not None:
            x = F.relu6(self.expand(x), inplace=True)
        return self.project(F.relu6(self.filter(x, stride, dilation), inplace=True))


class Backbone(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.stem, blocks, channels = Layer(3, STEM, kernel=3), [], STEM
        for stage, (count, _, kernel, outputs) in enumerate(STAGES):
            for _ in range(count):
                blocks.append(Block(channels, outputs, kernel, is_expanding=stage > 0))
                channels = outputs
        self.blocks, self.top = nn.ModuleList(blocks), Layer(channels, TOP)

    def take(self, state: dict[str, Tensor]) -> None:
        """Load the published ImageNet weights."""
        self.stem.take(state, "_conv_stem", "_bn0")
        for index, block in enumerate(self.blocks):
            assert isinstance(block, Block)
            block.take(state, f"_blocks.{index}")
        self.top.take(state, "_conv_head", "_bn1")

    def forward(self, photos: Tensor, is_dilated: bool) -> list[Tensor]:
        """The output of each stage for RGB in 0..255, and then the top features: at stride 16 if dilated, else 32."""
        x = ((photos - 127) / 128).contiguous(memory_format=torch.channels_last)
        x = F.relu6(self.stem(x, stride=2), inplace=True)
        blocks, outputs, dilation = iter(self.blocks), [], 1
        for stage, (count, stride, _, _) in enumerate(STAGES):
            drops_stride = is_dilated and stage == LAST_STRIDE
            x = next(blocks)(x, 1 if drops_stride else stride, dilation)
            if drops_stride:
                dilation = stride
            for _ in range(count - 1):
                x = x + next(blocks)(x, 1, dilation)
            outputs.append(x)
        return [*outputs, F.relu6(self.top(x), inplace=True)]
