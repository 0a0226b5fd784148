"""A CAM classifier: convolutions, then one map per class. Its pooled maps are the class scores."""

from torch import nn


def build(channels: int, classes: int) -> nn.Sequential:
    """On raw pixels it is a small network of stride 4; on a backbone's features, only a head."""
    shapes = [(16, 3, 2), (32, 3, 2), (32, 3, 1), (32, 3, 1)] if channels == 3 else [(128, 1, 1)]
    layers: list[nn.Module] = []
    for width, kernel, stride in shapes:
        layers += [nn.Conv2d(channels, width, kernel, stride, kernel // 2), nn.BatchNorm2d(width), nn.ReLU()]
        channels = width
    return nn.Sequential(*layers, nn.Conv2d(channels, classes, 1))
