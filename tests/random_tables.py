"""Known measurements, written in a random layout and spelling, as labs and their programs do."""

import csv
import datetime
import io
import itertools
from dataclasses import dataclass, field

import openpyxl

NAMES = ["WT", "kaiA ko", "#1", "#12", "0.1% DMSO", "50% ATP", "ATP 25 %", "ΔkaiB", "A1", "B12"]
NAMES += [
    "long days",
    "5 min pulse",
    "2 mM",
    "mix, fresh",
    'the "old" one',
    "Sample 0",
    "day 3 mix",
]
QUANTITIES = ["P", "lum", "pS431", "KaiC total", "OD600", "per2"]
START = datetime.datetime(2024, 3, 11)
MARK = "stray 77"


@dataclass(frozen=True)
class Styled:
    """A workbook's number, with its format."""

    value: float
    style: str


def _clock(hours):
    return f"{int(hours)}:{round(hours % 1 * 60):02}:00"


def _dated(form):
    return lambda hours: (START + datetime.timedelta(hours=hours)).strftime(form)


# Each has its headings, its cells, and what settles it if it may be read in two ways.
SPELLINGS = [
    (["time", "Time (h)", "Time [h] in long days", "hours after pulse", "t"], float, {}),
    (["Time (min)", "time_min", "Time in minutes", "Time (min) after 2 h"], lambda h: h * 60, {}),
    (["Time [s]", "TimeS", "elapsed time/s"], lambda h: h * 3600, {}),
    (["time", "Time after 5 min pulse"], lambda h: f"{h * 60:g} min", {}),
    (["time"], lambda h: f"{int(h)} h {round(h % 1 * 60)} min", {}),
    (["time", "Elapsed time"], _clock, {"days": "same"}),
    (["time"], lambda h: f"{int(h // 24)} days {_clock(h % 24)}", {}),
    (["time", "Timepoint"], lambda h: f"ZT{h:g}", {"days": "same"}),
    (["time"], lambda h: f"LL {h:g}", {}),
]
WRAPPED = [
    (["time"], lambda h: f"CT{h % 24:g}", {"days": "consecutive"}),
    (["ZT", "Time of day", "time (CT)"], lambda h: h % 24, {"days": "consecutive"}),
    (["Time of day"], _dated("%H:%M"), {"days": "consecutive"}),
    (["time"], _dated("%I:%M %p"), {"days": "consecutive"}),
]
DATED = [
    (["Date time", "time"], _dated("%Y-%m-%d %H:%M"), {}),
    (["time"], _dated("%d.%m.%Y %H:%M:%S"), {}),
    (["time"], _dated("%d %b %Y %H:%M"), {}),
    (["time"], _dated("%m/%d/%Y %I:%M %p"), {"date_order": "mdy"}),
    (["time"], _dated("%d-%m-%y %H:%M"), {"date_order": "dmy"}),
    (["time"], _dated("%y/%m/%d %H:%M"), {"date_order": "ymd"}),
]
IN_WORKBOOKS = [
    (["time"], lambda h: Styled(h / 24, "h:mm:ss"), {"days": "same"}),
    (["time"], lambda h: Styled(h / 24, "[h]:mm"), {}),
    (["time"], lambda h: Styled(h * 60, '0 "min"'), {}),
]


@dataclass
class RandomTable:
    records: list
    """Experiment, quantity, hours and value."""
    path: object
    options: dict
    settling: dict
    """The further options that a refusal may ask for."""
    has_mark: bool = False
    merged: list = field(default_factory=list)


def random_table(rng, folder):
    is_workbook = rng.random() < 0.3
    spellings = rng.choice([SPELLINGS + IN_WORKBOOKS * is_workbook] * 3 + [WRAPPED, DATED])
    headings, spell, settling = rng.choice(spellings)
    layout = rng.choice(LAYOUTS)
    names = rng.sample(NAMES, rng.randint(2, 4))
    quantities = rng.sample(QUANTITIES, 1 if layout in (wide, turned) else rng.randint(1, 3))
    start, step = rng.choice([0, 8, 13.5]), rng.choice([0.5, 4, 7.25])
    times = [start + step * i for i in range(rng.randint(3, 9))]
    lost = rng.choice(["", "", "NA", "n.d.", "#N/A"])
    percent = rng.choice([None, None, "heading", "cells"])
    truth = {
        key: rng.randrange(200, 9900) / 10_000
        for key in itertools.product(names, quantities, times)
        if rng.random() > 0.15
    }
    if rng.random() < 0.3:
        truth = {key: value for key, value in truth.items() if key[0] != names[1]}

    def value(*key):
        if key not in truth:
            return lost
        if percent == "cells":
            return Styled(truth[key], "0.00%") if is_workbook else f"{truth[key] * 100:.2f}%"
        return round(truth[key] * 100, 2) if percent else truth[key]

    headed = {each: each + " (%)" * (percent == "heading") for each in quantities}
    origin = start if spellings is DATED else 0
    records = [(name, what, time - origin, each) for (name, what, time), each in truth.items()]
    table = RandomTable(records, None, {}, settling)
    spelled = {each: spell(each) for each in times}
    rows = layout(table, rng, names, headed, rng.choice(headings), spelled, value)
    if rng.random() < 0.4:
        table.has_mark = True
        where = rng.choice(["below", "beside"])
        rows += [[], [MARK]] if where == "below" else []
        rows[-1] = rows[-1] + ["", MARK] * (where == "beside")
    title = rng.choice([[], [], [["Gel 3 of 4"], []], [["# exported in 2024"]]])
    if is_workbook:
        table.path = _workbook(folder / "t.xlsx", title + rows, table.merged, len(title))
    else:
        table.path = _text(folder / "t.csv", title + rows, rng)
    return table


def by_quantity(table, rng, names, headed, heading, times, value):
    is_named_once, rows = rng.random() < 0.5, [["experiment", heading, *headed.values()]]
    for name in names:
        for i, (time, cell) in enumerate(times.items()):
            shown = "" if is_named_once and i else name
            rows.append([shown, cell, *(value(name, each, time) for each in headed)])
        table.merged += [(len(rows) - len(times) + 1, 1, len(rows), 1)] * is_named_once
    return rows


def long(table, rng, names, headed, heading, times, value):
    rows = [
        [name, times[time], headed[what], value(name, what, time)]
        for name, what, time in itertools.product(names, headed, times)
    ]
    order = rng.sample(range(4), 4)
    return [[row[i] for i in order] for row in [["sample", heading, "quantity", "value"], *rows]]


def wide(table, rng, names, headed, heading, times, value):
    [(what, table.options["wide"])] = headed.items()
    body = ([cell, *(value(name, what, time) for name in names)] for time, cell in times.items())
    return [[heading, *names], *body]


def turned(table, rng, names, headed, heading, times, value):
    rows = wide(table, rng, names, headed, heading, times, value)
    return list(map(list, zip(*rows, strict=True)))


def under_experiments(table, rng, names, headed, heading, times, value):
    keys, width = list(itertools.product(names, headed)), len(headed)
    above = ["", *(name if i % width == 0 else "" for i, (name, _) in enumerate(keys))]
    table.merged += [(1, i, 1, i + width - 1) for i in range(2, len(keys) + 2, width) if width > 1]
    body = ([cell, *(value(*key, time) for key in keys)] for time, cell in times.items())
    return [above, [heading, *(headed[what] for _, what in keys)], *body]


LAYOUTS = [by_quantity, long, wide, turned, under_experiments]


def _text(path, rows, rng):
    delimiter, has_commas = rng.choice(
        [(",", 0), (";", 0), (";", 1), ("\t", 0), ("\t", 1), ("|", 0)]
    )
    width = max(map(len, rows)) * (rng.random() < 0.5)

    def spelled(cell):
        text = f"{cell:g}" if isinstance(cell, float | int) else cell
        is_number = not isinstance(cell, str) or (cell[:1].isdigit() and cell.endswith("%"))
        return text.replace(".", ",") if is_number and has_commas else text

    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL] * 3 + [csv.QUOTE_ALL])
    writer = csv.writer(
        text, delimiter=delimiter, quoting=quoting, lineterminator=rng.choice(["\n", "\r\n", "\r"])
    )
    writer.writerows([*map(spelled, row), *[""] * (width - len(row))] for row in rows)
    path.write_bytes(text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    return path


def _workbook(path, rows, merged, down):
    book = openpyxl.Workbook()
    for line, row in enumerate(rows, 1):
        for column, each in enumerate(row, 1):
            if isinstance(each, Styled):
                book.active.cell(line, column, each.value).number_format = each.style
            elif each != "":
                book.active.cell(line, column, each)
    for top, left, bottom, right in merged:
        book.active.merge_cells(None, top + down, left, bottom + down, right)
    book.save(path)
    return path
