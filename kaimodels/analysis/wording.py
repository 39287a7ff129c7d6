"""What axes call the measures, whose columns have short names."""

_TIMES = {
    "time": "time",
    "period": "period",
    "peak_time": "time of the peak",
    "t_phosphorylation": "time from trough to peak",
    "t_dephosphorylation": "time from peak to trough",
    "t_sequestered": "time per cycle with KaiA sequestered",
    "t_cycle": "time for one cycle",
    "phase_advance": "phase advance",
}
_OTHERS = {
    "amplitude": "amplitude, peak minus trough",
    "flux": "share that cycles per period",
}


def measure_label(column: str, time_unit: str = "") -> str:
    """`time_unit` is a suffix, as `provenance.time_unit` gives it. Other names stay as they are."""
    return _TIMES[column] + time_unit if column in _TIMES else _OTHERS.get(column, column)
