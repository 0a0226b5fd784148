"""The photos and the settings with which each narrowed pipeline learns in a minute or two."""

from dataclasses import dataclass

from tests.learning.blobs import Photos

FEW = Photos(training=24, held_out=6, side=176)
MORE = Photos(training=48, held_out=12, side=224)  # for the classifiers whose maps have a stride of 16
SMALL = Photos(training=40, held_out=10, side=124)  # for ToCo, whose crop should show most of a photo


@dataclass(frozen=True)
class Recipe:
    photos: Photos
    settings: dict[str, object]


def _of(prefix, **settings):
    return {f"{prefix}.{key}": value for key, value in settings.items()}


SEAM = {
    **_of("cam", epochs=16, batch=4, crop=256, lr=0.02),
    **_of("affinity", epochs=12, batch=4, crop=128),
    "workers": 1,
}
SIPE = {
    **_of("cam", epochs=5, batch=4, crop=256, lr=0.05),
    **_of("irn", epochs=10, batch=4, crop=128, pad=MORE.side),
    "workers": 1,
}
PMM = {
    **_of("cam", epochs=6, batch=4, crop=224),
    **_of("multi_crop", epochs=30, batch=4, scales=[1.0]),
    **_of("final", iterations=60, first_round=60, batch=4, crop=[96, 96], size=[448, 112], lr=0.02),
    **_of("final", scales=[1.0], workers=0),
    "workers": 1,
}
MCTFORMER = {
    **_of("cam", epochs=80, batch=8, crop=64, lr=0.064),
    **_of("affinity", epochs=14, batch=4, crop=128),
    **_of("final", epochs=10, batch=4, crop=96, lr=0.005, scales=[0.75, 1.0]),
    "workers": 0,
}
SPATIAL_BCE = {
    **_of("cam", epochs=17, batch=4, crop=81, lr=0.0003),
    **_of("irn", epochs=20, batch=4, crop=128, pad=FEW.side, workers=1),
    "workers": 1,
}
TOCO = {
    **_of("train", iterations=130, warm_up_iterations=10, headless_iterations=60, batch=4, lr=0.0005),
    **_of("train", crop=112, local_crop=16, temperature=50),  # at so high a rate, the contrast would overflow
    "workers": 1,
}
DEEPLAB_V1 = _of("final", iterations=60, batch=4, crop=96, lr=0.003, scales=[0.75, 1.0], workers=0)
DEEPLAB_V2 = _of("final", iterations=100, batch=2, crop=65, lr=0.001, crf_jobs=1)

RECIPES = {
    ("seam", "res38"): Recipe(FEW, SEAM | DEEPLAB_V1),
    ("sipe", "res38"): Recipe(MORE, SIPE | DEEPLAB_V1),
    ("sipe", "res101"): Recipe(MORE, SIPE | DEEPLAB_V2),
    ("pmm", "res38"): Recipe(FEW, PMM),
    ("mctformer", "res38"): Recipe(MORE, MCTFORMER),
    ("spatial-bce", "res38"): Recipe(FEW, SPATIAL_BCE | DEEPLAB_V1),
    ("spatial-bce", "res101"): Recipe(FEW, SPATIAL_BCE | DEEPLAB_V2),
    ("mctformer-plus", "res38"): Recipe(MORE, MCTFORMER | {"affinity.threshold": 0.65}),  # its CAMs are broader
    ("toco", "deit-b"): Recipe(SMALL, TOCO),
}
