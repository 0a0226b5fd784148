"""Decides which columns of a table hold its labels, or asks."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from hfpl_patch.core.errors import UserError, some, unknown
from hfpl_patch.datasets.custom.formats.label_cells import NUMBER, is_flag
from hfpl_patch.readers.sheets import Row

NAMES_HEADING = re.compile(r"(?i)(labels?|class(es)?|categor(y|ies)|tags?)[ _]?(names?|\d+)?")
SPLIT_HEADING = re.compile(r"(?i)split|set|subset|partition")
INDEX_HEADING = re.compile(r"(?i)|#|id|index|no\.?|nr\.?|row|unnamed: \d+")
# Columns of 0 and 1 that say something else than a class.
FACT_HEADING = re.compile(
    r"(?i)is[ _]?(valid|val|train|test|crowd)\w*|valid|val|test|difficult|truncated|occluded|checked|reviewed|verified|"
    r"(k?fold|has[ _]?mask|[xy][ _]?(min|max|\d)?|w|h|width|height)"
)
SPLIT_CELL = re.compile(r"(?i)train(ing)?|val(id(ation)?)?|test(ing)?")


@dataclass
class Choice:
    """One of the two lists is empty."""

    names: list[int] = field(default_factory=list)  # columns whose cells name classes
    flags: list[int] = field(default_factory=list)  # columns that are classes
    ignored: list[int] = field(default_factory=list)


@dataclass
class Columns:
    path: Path
    headings: list[str] | None
    rows: list[Row]
    photo: int

    @property
    def width(self) -> int:
        return max(len(row.cells) for row in self.rows)

    @property
    def headed(self) -> int:
        """The number of columns up to the last heading."""
        return max((column + 1 for column, text in enumerate(self.headings or []) if text), default=0)

    @property
    def split(self) -> int | None:
        if self.headings:
            return next(iter(self._headed(SPLIT_HEADING)), None)
        full = (column for column in range(self.width) if column != self.photo and self._is_full(column))
        return next((column for column in full if all(map(SPLIT_CELL.fullmatch, self._values(column)))), None)

    def title(self, column: int) -> str:
        return (self.headings[column] if self.headings and column < len(self.headings) else "") or str(column + 1)

    def choose(self, asked: tuple[str, ...]) -> Choice:
        """`asked` are the columns that the user has named."""
        if asked:
            columns = [self._named(text) for text in asked]
            are_flags = bool(self.headings) and all(map(self._holds_flags, columns))
            is_a_name = len(columns) == 1 and columns[0] in self._headed(NAMES_HEADING)
            return Choice(flags=columns) if are_flags and not is_a_name else Choice(names=columns)
        return self._by_headings() if self.headings else self._by_cells()

    def _named(self, text: str) -> int:
        titles = [heading.casefold() for heading in self.headings or []]
        if text.casefold() in titles:
            return titles.index(text.casefold())
        if text.isdecimal() and 1 <= int(text) <= self.width:
            return int(text) - 1
        raise UserError(
            f"--label-columns: {self.path} has an {unknown('column', text, map(self.title, range(self.width)))}"
        )

    def _by_cells(self) -> Choice:
        """Without headings, all cells are names, unless the columns are of different kinds."""
        split = self.split
        others = [column for column in range(self.width) if column not in (self.photo, split) and self._values(column)]
        numbers = [column for column in others if all(map(NUMBER.fullmatch, self._values(column)))]
        if len(numbers) == 4 and len(others) == 5:  # a box
            return Choice(names=[column for column in others if column not in numbers], ignored=numbers)
        full = [column for column in others if self._is_full(column) and not self._holds_flags(column)]
        are_apart = len(full) > 1 and sum(len(set(self._values(c))) for c in full) == len(
            {value for column in full for value in self._values(column)}
        )
        if 0 < len(numbers) < len(others) or (len(full) > 1 and numbers) or are_apart:
            raise self._question("has no headings, and its columns are of different kinds", others)
        return Choice(names=others)

    def _by_headings(self) -> Choice:
        spent = {self.photo, self.split, *self._headed(INDEX_HEADING)}
        others = [column for column in range(self.headed) if column not in spent]
        open_ones = [column for column in others if column not in self._headed(FACT_HEADING)]
        flags, names = [column for column in open_ones if self._holds_flags(column)], self._headed(NAMES_HEADING)
        if len(names) > 1 and set(names) <= set(flags):  # class1, class2 and so on are the classes themselves
            names = []
        elif len(names) > 1:
            names = self._of_one_kind(names)
        elif not names and not flags and len(open_ones) == 1:
            names = open_ones
        if not names and not flags:
            raise self._question("has no column of labels that is headed 'labels', and none of 0 and 1", others)
        rivals = [column for column in open_ones if column not in flags and self._holds_kinds(column)]
        if not names and rivals:
            raise self._question("has columns of 0 and 1, and one of names", [*flags, *rivals])
        ignored = [column for column in others if column not in (names or flags)]
        return Choice(names=names, ignored=ignored) if names else Choice(flags=flags, ignored=ignored)

    def _of_one_kind(self, columns: list[int]) -> list[int]:
        """label1 and label2 go together. Of `label` and `class_name`, one may only number the other."""
        words = [c for c in columns if not all(map(NUMBER.fullmatch, self._values(c)))] or columns
        if len({re.sub(r"[\d _]", "", self.title(column).lower()) for column in words}) > 1:
            raise self._question("has several columns that could be the labels", words)
        return words

    def _question(self, what: str, columns: list[int]) -> UserError:
        shown = [f"{self.title(c)} ({some(list(dict.fromkeys(self._values(c))), 2)})" for c in columns]
        return UserError(
            f"{self.path} {what}: {'; '.join(shown[:12]) or 'it has no other column'}. Name the columns of labels with "
            f"--label-columns, such as --label-columns '{self.title(columns[-1] if columns else 1)}'."
        )

    def _headed(self, pattern: re.Pattern[str]) -> list[int]:
        return [i for i, text in enumerate(self.headings or []) if pattern.fullmatch(text) and i != self.photo]

    def _values(self, column: int) -> list[str]:
        return [row[column] for row in self.rows if row[column]]

    def _is_full(self, column: int) -> bool:
        return len(self._values(column)) == len(self.rows)

    def _holds_flags(self, column: int) -> bool:
        filled = self._values(column)
        return bool(filled) and 2 * sum(map(is_flag, filled)) >= len(filled)

    def _holds_kinds(self, column: int) -> bool:
        """Whether most rows have a word there, and the words recur as classes do."""
        values = self._values(column)
        are_words = not any(re.search(r"^[-+]?\d", value) for value in values)
        return are_words and 2 * len(values) > len(self.rows) and 2 <= len(set(values)) <= len(values) / 2
