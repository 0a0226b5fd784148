"""The datasets that hfpl-patch can load. No other module knows their names or their classes."""

from dataclasses import dataclass

from hfpl_patch.core.errors import UserError, unknown


@dataclass(frozen=True, kw_only=True)
class Extent:
    """How large a split is."""

    photos: int
    pixels: float  # of a photo, on average
    classes: float  # likewise, without the background


@dataclass(frozen=True, kw_only=True)
class Outline:
    """What a plan needs to know of a dataset."""

    class_names: tuple[str, ...]  # the background comes first
    photos: int  # for training


@dataclass(frozen=True)
class DatasetKind:
    """What is known of a dataset before any of its files is read."""

    name: str
    title: str
    class_names: tuple[str, ...]  # the background comes first
    extents: dict[str, Extent]  # of the published splits, for estimates without the files

    @property
    def classes(self) -> int:
        return len(self.class_names)

    @property
    def outline(self) -> Outline:
        return Outline(class_names=self.class_names, photos=self.extents["train_aug"].photos)


VOC_NAMES = (
    "background", "aeroplane", "bicycle", "bird", "boat", "bottle", "bus", "car", "cat", "chair", "cow",
    "diningtable", "dog", "horse", "motorbike", "person", "pottedplant", "sheep", "sofa", "train", "tvmonitor",
)  # fmt: skip
COCO_NAMES = (
    "background", "person", "bicycle", "car", "motorcycle", "airplane", "bus", "train", "truck", "boat",
    "traffic light", "fire hydrant", "stop sign", "parking meter", "bench", "bird", "cat", "dog", "horse", "sheep",
    "cow", "elephant", "bear", "zebra", "giraffe", "backpack", "umbrella", "handbag", "tie", "suitcase", "frisbee",
    "skis", "snowboard", "sports ball", "kite", "baseball bat", "baseball glove", "skateboard", "surfboard",
    "tennis racket", "bottle", "wine glass", "cup", "fork", "knife", "spoon", "bowl", "banana", "apple", "sandwich",
    "orange", "broccoli", "carrot", "hot dog", "pizza", "donut", "cake", "chair", "couch", "potted plant", "bed",
    "dining table", "toilet", "tv", "laptop", "mouse", "remote", "keyboard", "cell phone", "microwave", "oven",
    "toaster", "sink", "refrigerator", "book", "clock", "vase", "scissors", "teddy bear", "hair drier", "toothbrush",
)  # fmt: skip
VOC = DatasetKind(
    name="voc",
    title="PASCAL VOC 2012",
    class_names=VOC_NAMES,
    extents={
        split: Extent(photos=photos, pixels=177_000, classes=1.55)
        for split, photos in {"train_aug": 10_582, "train": 1_464, "val": 1_449}.items()
    },
)
COCO = DatasetKind(
    name="coco",
    title="COCO 2014",
    class_names=COCO_NAMES,
    extents={
        split: Extent(photos=photos, pixels=275_000, classes=2.9)
        for split, photos in {"train_aug": 82_783, "train": 82_783, "val": 40_504}.items()
    },
)
# Until its folder has been read, the user's own dataset is taken to be as large as VOC.
CUSTOM = DatasetKind(
    name="custom",
    title="your own photos",
    class_names=("background", *(f"class {number}" for number in range(1, VOC.classes))),
    extents=VOC.extents,
)
PUBLISHED = (VOC, COCO)
KINDS = {kind.name: kind for kind in (*PUBLISHED, CUSTOM)}
DEFAULT = VOC


def kind_of(name: str) -> DatasetKind:
    if name not in KINDS:
        raise UserError(unknown("dataset", name, KINDS))
    return KINDS[name]
