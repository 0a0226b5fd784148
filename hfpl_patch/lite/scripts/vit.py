"""DINOv2's small vision transformer (Oquab et al., 2023), frozen. Its tensors have the names that timm gives them."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

WIDTH, DEPTH, HEADS, PATCH = 384, 12, 6, 14
TRAINED_GRID = 37  # the patches a side for which it has learnt positions
MEAN, STD = (0.485, 0.456, 0.406), (0.229, 0.224, 0.225)
EPS = 1e-6


class Scale(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.gamma = nn.Parameter(torch.full((WIDTH,), 0.1))


class Block(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.norm1, self.norm2 = nn.LayerNorm(WIDTH, EPS), nn.LayerNorm(WIDTH, EPS)
        self.attn = nn.ModuleDict({"qkv": nn.Linear(WIDTH, 3 * WIDTH), "proj": nn.Linear(WIDTH, WIDTH)})
        self.mlp = nn.ModuleDict({"fc1": nn.Linear(WIDTH, 4 * WIDTH), "fc2": nn.Linear(4 * WIDTH, WIDTH)})
        self.ls1, self.ls2 = Scale(), Scale()

    def forward(self, tokens: Tensor) -> tuple[Tensor, Tensor]:
        """The new tokens, and the attention that the first pays to the others, as the mean of the heads."""
        parts = self.attn["qkv"](self.norm1(tokens)).view(1, -1, 3, HEADS, WIDTH // HEADS)
        query, key, value = parts.permute(2, 0, 3, 1, 4).unbind()
        mixed = F.scaled_dot_product_attention(query, key, value)[0].transpose(0, 1).flatten(1)
        tokens = torch.addcmul(tokens, self.ls1.gamma, self.attn["proj"](mixed))
        tokens = torch.addcmul(tokens, self.ls2.gamma, self.mlp["fc2"](F.gelu(self.mlp["fc1"](self.norm2(tokens)))))
        attention = (key[0] @ query[0, :, 0, :, None] * (WIDTH // HEADS) ** -0.5).float().softmax(1)
        return tokens, attention.mean(0)[1:]


class Vit(nn.Module):
    def __init__(self, grid: int = TRAINED_GRID) -> None:
        super().__init__()
        self.patch_embed = nn.ModuleDict({"proj": nn.Conv2d(3, WIDTH, PATCH, PATCH)})
        self.cls_token = nn.Parameter(torch.zeros(1, 1, WIDTH))
        self.pos_embed = nn.Parameter(torch.zeros(1, 1 + grid**2, WIDTH))
        self.blocks = nn.ModuleList(Block() for _ in range(DEPTH))
        self.norm = nn.LayerNorm(WIDTH, EPS)

    def forward(self, square: Tensor) -> tuple[Tensor, Tensor]:
        """For 1 x 3 x H x H in 0..1: the class token followed by the patches, and that token's attention to each."""
        normalised = (square - torch.tensor(MEAN)[:, None, None]) / torch.tensor(STD)[:, None, None]
        patches = self.patch_embed["proj"](normalised)[0].flatten(1).T
        tokens = torch.cat([self.cls_token[0], patches.float()]) + self.pos_embed[0]
        for block in self.blocks:
            tokens, attention = block(tokens)
        return self.norm(tokens), attention


def empty(grid: int) -> Vit:
    """A network without values, which takes no time to make. Fill it with `load_state_dict(..., assign=True)`."""
    with torch.device("meta"):
        return Vit(grid)


def on_grid(weights: str, grid: int) -> Vit:
    """Load the published weights, for squares of so many patches a side."""
    network, state = empty(grid), torch.load(weights, weights_only=True)
    first, places = state["pos_embed"].split([1, TRAINED_GRID**2], dim=1)
    places = F.interpolate(places.transpose(1, 2).unflatten(2, (TRAINED_GRID, -1)), grid, mode="bicubic")
    state["pos_embed"] = torch.cat([first, places.flatten(2).transpose(1, 2)], dim=1)
    network.load_state_dict({key: state[key] for key in network.state_dict()}, assign=True)
    return network.eval().requires_grad_(False)
