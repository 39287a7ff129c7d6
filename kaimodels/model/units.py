"""With a volume in µm³ amounts are µM; without one, molecules."""

MOLECULES_PER_MICROMOLAR_CUBIC_MICRON = 602.2


def molecules_per_amount(volume: float | None) -> float:
    return 1.0 if volume is None else MOLECULES_PER_MICROMOLAR_CUBIC_MICRON * volume
