"""Gives every network of the baselines a fraction of its channels, and changes no other number. Runs on Python 3.8."""

import importlib.util
import os
import sys

# The repositories of ResNet-50 and ResNet-101, whose bottlenecks are too thin to learn at a sixteenth.
AT_AN_EIGHTH = ("sipe", "irn", "deeplab-pytorch")
TRANSFORMER_WIDTH, TRANSFORMER_HEADS = 48, 2


def install():
    """Call this in a step's folder, where `repo` leads to its checkout."""
    changes = {
        "torch.nn": narrow_layers,
        "vision_transformer": narrow_transformer,
        "model.backbone.vit": narrow_transformer,
        "timm.models.vision_transformer": narrow_transformer,
    }
    for name in changes.keys() & sys.modules.keys():
        changes.pop(name)(sys.modules[name])
    sys.meta_path.insert(0, AfterImport(changes))


def narrow_layers(nn):
    factor = 8 if os.path.basename(os.path.realpath("repo")) in AT_AN_EIGHTH else 16

    def narrowed(channels):
        if channels == 195:  # SEAM's features, and the image
            return 192 // factor + 3
        is_in_seam = sys._getframe(2).f_code.co_filename.endswith("resnet38_SEAM.py")
        if is_in_seam and channels == 4096 // factor:  # more-classes.patch takes it from a layer that is narrow already
            return channels
        return channels // factor if channels % 64 == 0 else channels

    convolution, batch_norm, group_norm = nn.Conv2d.__init__, nn.BatchNorm2d.__init__, nn.GroupNorm.__init__

    def narrow_convolution(self, in_channels, out_channels, *args, **kwargs):
        convolution(self, narrowed(in_channels), narrowed(out_channels), *args, **kwargs)

    def narrow_batch_norm(self, num_features, *args, **kwargs):
        batch_norm(self, narrowed(num_features), *args, **kwargs)

    def narrow_group_norm(self, num_groups, num_channels, *args, **kwargs):
        group_norm(self, num_groups, narrowed(num_channels), *args, **kwargs)

    nn.Conv2d.__init__ = narrow_convolution
    nn.modules.batchnorm._BatchNorm.__init__ = narrow_batch_norm
    nn.GroupNorm.__init__ = narrow_group_norm


def narrow_transformer(module):
    transformer = module.VisionTransformer.__init__

    def narrow(self, *args, **kwargs):
        transformer(self, *args, **{**kwargs, "embed_dim": TRANSFORMER_WIDTH, "num_heads": TRANSFORMER_HEADS})

    module.VisionTransformer.__init__ = narrow


class AfterImport:
    """An import hook that hands each of some modules to its change, once it has loaded."""

    def __init__(self, changes):
        self.changes = changes

    def find_spec(self, name, path=None, target=None):
        if name not in self.changes:
            return None
        change = self.changes.pop(name)
        spec = importlib.util.find_spec(name)
        execute = spec.loader.exec_module

        def execute_and_change(module):
            execute(module)
            change(module)

        spec.loader.exec_module = execute_and_change
        return spec
