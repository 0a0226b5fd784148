"""Makes what stands in for the ImageNet weights. Run by the narrowing Python, beside a link `repo` to the checkout.

The pretext is to name the colour of each cell, among 27, in photos with blobs of random colours. So the networks
can tell colours apart, but have never seen the dataset, its classes or their order.
"""

import json
import sys
from pathlib import Path

import numpy as np
import torch
import torch.nn.functional as F
from torch import nn

from hfpl_patch.adapters.networks import CAFFE_MEAN, USUAL_MEAN, USUAL_STD
from hfpl_patch.adapters.weights import mxnet_name, named
from hfpl_patch.compat import mxnet_params
from tests.learning.blobs import CLASSES, labelled_scene, scene

BATCH, LEVELS = 12, 3  # of each of red, green and blue


def as_imagenet(photos):
    return (photos - torch.tensor(USUAL_MEAN)[:, None, None]) / torch.tensor(USUAL_STD)[:, None, None]


def as_caffe(photos):
    return (photos - torch.tensor(CAFFE_MEAN)[:, None, None]).flip(1)


def fit(network, features, channels, *, updates=250, side=64, rate=3e-3, normalise=as_imagenet):
    """Train `network`, of which `features` gives maps with so many `channels`, and return its weights."""
    generator, head = np.random.default_rng(1), nn.Linear(channels, LEVELS**3)
    _unfreeze(network)
    optimiser = torch.optim.AdamW([*network.parameters(), *head.parameters()], rate)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, rate, total_steps=updates)
    for _ in range(updates):
        photos = _as_batch([_random_photo(generator, side) for _ in range(BATCH)])
        logits = head(features(normalise(photos)).permute(0, 2, 3, 1)).permute(0, 3, 1, 2)
        red, green, blue = (F.adaptive_avg_pool2d(photos, logits.shape[2:]) * LEVELS / 256).long().unbind(1)
        loss = F.cross_entropy(logits, (red * LEVELS + green) * LEVELS + blue)
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        schedule.step()
    return network.state_dict()


def _unfreeze(network):
    for module in network.modules():
        module.training = not isinstance(module, nn.Dropout2d)  # upstream's train() would freeze batch norm
        if isinstance(module, nn.BatchNorm2d):
            module.momentum = 0.05


def _random_photo(generator, side):
    return scene(generator, side, side, colours=generator.uniform(0, 255, (generator.integers(0, 4), 3)))[0]


def _as_batch(photos):
    return torch.from_numpy(np.stack(photos)).permute(0, 3, 1, 2).float().contiguous()


def damped(network, ending):
    """Weaken the residual branches, as a deep network needs at its start."""
    for name, value in network.named_parameters():
        if name.endswith(ending):
            value.data.fill_(0.1)
    return network


def resnet38(mxnet_file, spatial_bce_file, *torch_files):
    network = named("network.resnet38d:Net")()
    state = fit(network, network, channels=256)
    arrays = {mxnet_name(key): value.numpy() for key, value in state.items() if value.is_floating_point()}
    mxnet_params.write(mxnet_file, arrays)
    for file in torch_files:
        torch.save(state, file)
    torch.save(_classifier_from(state), spatial_bce_file)


def _classifier_from(weights):
    """For Spatial-BCE, the exception: it has seen the three classes, in other photos and without masks.

    That baseline's loss sharpens whichever map it finds, so from random heads this network learns only by luck. The
    factor on its logits starts at 1 instead of 10, as this training has none.
    """
    torch.manual_seed(0)
    network, generator = named("network.resnet38d:Net")(), np.random.default_rng(2)
    network.load_state_dict(weights)
    _unfreeze(network)
    shared, heads = nn.Linear(256, 8, bias=False), nn.Linear(8, len(CLASSES), bias=False)
    optimiser = torch.optim.Adam([*network.parameters(), *shared.parameters(), *heads.parameters()], 2e-3)
    for _ in range(120):
        present = [generator.permutation(len(CLASSES))[: generator.integers(0, 3)] for _ in range(BATCH)]
        photos = _as_batch([labelled_scene(generator, 48, 64, labels)[0] for labels in present])
        logits = heads(shared(network(as_imagenet(photos)).mean((2, 3))))
        loss = F.binary_cross_entropy_with_logits(logits, torch.stack([torch.eye(3)[one].sum(0) for one in present]))
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    state = network.state_dict() | {"temperature": torch.zeros(len(CLASSES))}
    state["mask_layer_downsample.weight"] = shared.weight.detach()[:, :, None, None]
    for label, weight in enumerate(heads.weight.detach()):
        state[f"fc_list.{label}.weight"] = weight[None, :, None, None].clone()
    return state


def resnet50(file):
    network = damped(named("torchvision.models:resnet50")(), "bn3.weight")
    network.layer4[0].conv2.stride = network.layer4[0].downsample[0].stride = (1, 1)  # as SIPE and IRN use it
    torch.save(fit(network, nn.Sequential(*list(network.children())[:-2]), channels=256, side=96), file)


def resnet101(file):
    network = damped(named("libs.models:DeepLabV1_ResNet101")(n_classes=91), "increase.bn.weight")
    features = nn.Sequential(*list(network.children())[:-1])
    torch.save(fit(network, features, channels=256, updates=150, side=65, normalise=as_caffe), file)


def scalenet(structure_file, file):
    Path(structure_file).write_text(json.dumps([[4, 2, 0, 0, 56]] * 33))
    network = damped(named("network.scalenet:scalenet101")(structure_file), "bn3.weight")
    torch.save(fit(network, lambda photos: network(photos)["x4"], channels=128), file)


def deit(*files):
    """MCTformer multiplies its CAMs by the attention, so that must mean something from the start.

    Patches attend to similar ones. In the last three blocks, which give the class tokens' maps, the queries are zero:
    every token attends evenly until MCTformer's own training tells it where to look.
    """
    network = named("timm.models:deit_small_patch16_224")()
    width = network.embed_dim
    for block in network.blocks:
        block.attn.qkv.weight.data[: 2 * width] = 1.3 * torch.eye(width).repeat(2, 1)
    for block in network.blocks[-3:]:
        block.attn.qkv.weight.data[: 2 * width] = 0  # the keys only for now, so that the queries get no gradient

    def features(photos):
        patches = network.patch_embed.proj(photos)
        count, _, rows, columns = patches.shape
        places = network.pos_embed[:, 1:].reshape(1, 14, 14, width)[:, :rows, :columns].reshape(1, -1, width)
        class_token = (network.cls_token + network.pos_embed[:, :1]).expand(count, -1, -1)
        tokens = network.blocks(torch.cat([class_token, patches.flatten(2).transpose(1, 2) + places], 1))
        return tokens[:, 1:].transpose(1, 2).reshape(patches.shape)

    state = fit(network, features, channels=width, side=96, rate=1e-3)
    for block in network.blocks[-3:]:
        block.attn.qkv.weight.data[width : 2 * width] = torch.eye(width)
    for file in files:  # narrowed, DeiT-S and DeiT-B are the same
        torch.save({"model": state}, file)


if __name__ == "__main__":
    torch.manual_seed(0)
    globals()[sys.argv[1]](*sys.argv[2:])
