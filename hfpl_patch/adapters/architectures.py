"""Builds the untrained networks that take more than one call of upstream's. `classes` includes the background."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

from .weights import named


def deeplab_v1(classes: int) -> Any:
    config = SimpleNamespace(
        MODEL_BACKBONE="resnet38", MODEL_BACKBONE_PRETRAIN=False, MODEL_NUM_CLASSES=classes, TRAIN_BN_MOM=0
    )
    return named("net.deeplabv1:deeplabv1")(config)


def pspnet(classes: int) -> Any:
    config = named("mmcv:Config").fromfile("repo/configs/pspnet_wsss/pspnet_wres38-d8_20k_voc12aug.py")
    config.model.pretrained = None
    config.model.decode_head.num_classes = config.model.auxiliary_head.num_classes = classes
    return named("mmseg.models:build_segmentor")(config.model, train_cfg=None, test_cfg=config.test_cfg)


def mctformer(classes: int) -> Any:
    return named("models:deit_small_MCTformerV2_patch16_224")(num_classes=classes - 1)


def mctformer_plus(classes: int, crop: int) -> Any:
    return named("models:deit_small_MCTformerPlus")(num_classes=classes - 1, input_size=crop)


def toco(classes: int) -> Any:
    return named("model.model_seg_neg:network")("deit_base_patch16_224", classes, pretrained=False, aux_layer=-3)
