"""What differs between the modes of `lite` on DINOv2, apart from the settings in the manifest."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    peak: float = 1 / 16  # the part of a photo's patches whose mean is its score
    sample: int = 128  # the patches of each photo that the CAM sees in one update
    clip: float = 0.95  # the quantile at which the attention is cut off
    focus: float = 0.5  # the power of the attention in the seeds
    floor: float = 0.0  # the least value of a CAM in the seeds, so that attention alone can mark an object
    walks: int = 4  # how often the seeds spread to similar patches
    low: float = 0.25  # a weaker seed is background
    high: float = 0.6  # a stronger seed is its class
    by_place: bool = False  # subtract each place's mean, as a plain surface shows little but its place
    any_class: bool = False  # one map for "any class" says where, and the classes' own maps only say what
    has_background: bool = True
    anchor: float = 0.02  # with corrections: how firmly the other photos keep the masks that they had


RECIPES = {
    "objects": Recipe(floor=0.15),
    "spots": Recipe(
        peak=1 / 128, sample=256, clip=1.0, walks=2, low=0.6, high=0.75, by_place=True, any_class=True, anchor=0.1
    ),
    "regions": Recipe(peak=0.4, focus=0.0, low=-1.0, high=0.0, has_background=False, anchor=0.3),
}
