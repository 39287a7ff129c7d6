"""What the user said of a table's columns."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

from kaimodels.formats.tables.cells import Cell, Column, decimal_marks
from kaimodels.formats.tables.headings import is_called
from kaimodels.formats.tables.times import plus_or_minus
from kaimodels.formats.tables.timing import Timing


@dataclass
class TableLayout:
    """What the user said, or the cells show. `read_data` describes the fields."""

    timing: Timing
    time: str | None = None
    experiment: Sequence[str] = ()
    columns: Mapping[str, str] = field(default_factory=dict)
    only: Collection[str] = ()
    wide: str | None = None
    decimal: str | None = None
    has_step: bool = False
    is_conditions: bool = False
    finds_errors: bool = True

    @property
    def at(self) -> Cell | None:
        """Conditions with no times hold from 0, whenever the samples were taken."""
        return None if self.is_conditions else self.timing.at

    def renamed(self, heading: str) -> str | None:
        """An exact match goes before one in another case."""
        exact = [new for new, old in self.columns.items() if old == heading]
        close = [new for new, old in self.columns.items() if is_called(heading, old)]
        return next(iter(exact + close), None)

    def asks_for(self, heading: str) -> bool:
        return bool(self.renamed(heading)) or any(is_called(heading, each) for each in self.only)

    def keeps(self, heading: str) -> bool:
        is_named = self.renamed(heading) in self.only
        return not self.only or is_named or any(is_called(heading, each) for each in self.only)

    def with_decimal_of(self, columns: list[Column]) -> "TableLayout":
        """The mark that the user gave, or else the only one that these cells show."""
        texts = [each.cells for each in columns if each.plain is None]
        has_comma = any("," in e for cells in texts for e in cells if isinstance(e, str))
        if self.decimal or not (has_comma or columns[0].sheet.delimiter == ";"):
            return self
        cells = (cell for column in columns for cell in column.cells)
        marks = decimal_marks(part for each in cells for part in plus_or_minus(each) or [each])
        return replace(self, decimal=marks.pop() if len(marks) == 1 else None)
