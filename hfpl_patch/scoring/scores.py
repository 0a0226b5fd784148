"""The scores of one folder of predictions, as records hold them."""

from pydantic import Field

from hfpl_patch.core.stored import Record


class Scores(Record):
    """Region similarity J and contour quality F, in percent. docs/scores.md defines them."""

    J: float
    F: float
    JF: float = Field(alias="J&F")
    J_per_class: list[float | None] = []  # None: the class is neither true nor predicted
    F_per_class: list[float | None] = []  # without the background
    contour_counts: list[list[int]] = []
    images: int | None = None
    threshold: float | None = None  # for CAMs: the background threshold with the best J
    sweep: list[tuple[float, float]] = []  # for CAMs: each threshold with its J
    split: str | None = None
    smoke: bool = False

    @property
    def headline(self) -> dict[str, float]:
        return {"J": self.J, "F": self.F, "J&F": self.JF}
