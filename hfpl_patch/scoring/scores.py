"""The scores of one folder of predictions, as records hold them."""

from pydantic import Field

from hfpl_patch.core.stored import Record

PARTING = 5  # points between F and F_mid that are worth a word


class Scores(Record):
    """Region similarity J and contour quality F, in percent. docs/scores.md defines them."""

    J: float
    F: float
    JF: float = Field(alias="J&F")
    F_mid: float | None = None  # F once each void pixel of the truth has taken its nearest label; not before 0.3
    J_per_class: list[float | None] = []  # None: the class is neither true nor predicted
    F_per_class: list[float | None] = []  # without the background
    area_per_class: list[float | None] = []  # predicted over true; None for a class that no true mask has
    contour_counts: list[list[int]] = []
    images: int | None = None
    threshold: float | None = None  # for CAMs: the background threshold with the best J
    sweep: list[tuple[float, float]] = []  # for CAMs: each threshold with its J
    split: str | None = None
    smoke: bool = False

    @property
    def headline(self) -> dict[str, float]:
        return {"J": self.J, "F": self.F, "J&F": self.JF}

    @property
    def remark_on_void(self) -> str | None:
        """For a reader who would take a low F for bad outlines."""
        if self.F_mid is None or abs(self.F_mid - self.F) < PARTING:
            return None
        return (
            f"F is {self.F:.1f}, but F_mid is {self.F_mid:.1f}. The true masks have void along their outlines. The "
            "paper's F measures against its inner edge, and F_mid against its middle."
        )
