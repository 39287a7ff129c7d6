"""Setting up and feeding the tracking kernel."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simulators.agents.memory import LOG_AGENT, LOG_CHANNEL, LOG_STATE, LOG_TIME
from simulators.arrays import Floats, Ints, floats, ints
from simulators.engine import DONE, EngineError
from simulators.native.cache import load_kernel
from simulators.native.memory import (
    Snapshot,
    address_table,
    grown,
    int_zeros,
    pieces,
    restored,
    snapshot_of,
)
from simulators.tracking import memory
from simulators.tracking.memory import Memory
from simulators.tracking.request import LogFormat, TrackingRequest, tracking_source

MAX_SAMPLED_VALUES = 30_000_000
MAX_PASSAGE_BYTES = 1 << 30
# Room for the moves in further directions is added when they occur.
_FIRST_MOVES = 1 << 24
_LARGEST_EXACT = 2**53


@dataclass(frozen=True)
class Tracks:
    """Arrays over time have one row per sample. Cells number the plane's points, row by row."""

    ranges: list[range]
    """The possible values of each quantity."""
    agents: Floats
    """By time, chosen agent and quantity; NaN where there is no such agent."""
    histograms: list[Ints]
    occupancy: Ints
    edges: Ints
    """Pairs of cells between which agents moved."""
    net_moves: Ints
    """By time and edge, since the sample before."""
    passage_times: Floats
    passage_agents: Ints
    passage_marks: Ints
    passage_cells: Ints
    """Per passage and switch, the cell at that switch's last firing; -1 if it had not fired."""
    switch_counts: Ints
    """By switch and cell, over all firings."""


class Tracker:
    def __init__(
        self,
        log_format: LogFormat,
        request: TrackingRequest,
        times: Floats,
        parameters: Floats,
        chosen: Sequence[int],
        count_from: float,
    ) -> None:
        self._request, self._words = request, log_format.words
        self._ranges = ranges = list(log_format.ranges)
        _check_size(request, ranges, len(times), len(chosen))
        bin_starts = np.cumsum([0, *map(len, ranges)])
        bins, cells = bin_starts[-1], math.prod(len(ranges[each]) for each in request.plane)
        self._kernel = load_kernel("tracking", tracking_source(log_format, request))
        self.channels, rules = ints(log_format.logged), log_format.rules
        marks = [sum(1 << i for i, (m, _) in enumerate(request.marks) if r in m) for r in rules]
        self._passages = [np.zeros((0, memory.PASSAGE_CELLS + len(request.switches)), np.int64)]
        self._passage_bytes = 0
        self._record = memory.SWITCH_CELLS + len(request.switches) + len(request.quantities)
        # While the records grow, the old are still held.
        self.bytes_per_agent = 2 * 8 * self._record
        room = min(memory.MAX_STRIDES + 1, max(1, _FIRST_MOVES // (len(times) * cells)))
        self._memory = Memory(
            integers=ints([0, 0, 0, len(times), bins, cells, len(chosen), 0, 0, 0, 0, 0, room]),
            parameters=floats(parameters),
            log=int_zeros(0),
            times=times,
            count_from=floats([count_from]),
            lowest=floats([each.start for each in ranges]),
            bin_starts=ints(bin_starts),
            cell_weights=self._cell_weights(),
            marks_of_channel=ints(marks),
            switch_of_channel=ints(
                [request.switches.index(r) if r in request.switches else -1 for r in rules]
            ),
            chosen=ints(chosen),
            chosen_places=np.full(len(chosen), -1, dtype=np.int64),
            records=int_zeros(0),
            scratch=np.zeros(len(ranges)),
            histogram=int_zeros(bins),
            occupancy=int_zeros(cells),
            stride_slots=np.full(cells, -1, dtype=np.int64),
            passages=int_zeros(0),
            switch_counts=np.zeros((len(request.switches), cells), dtype=np.int64),
            sampled_agents=np.full((len(times), len(chosen), len(ranges)), np.nan),
            sampled_histograms=np.zeros((len(times), bins), dtype=np.int64),
            sampled_occupancy=np.zeros((len(times), cells), dtype=np.int64),
            # Pages that are never written take no memory.
            net_moves=np.zeros((room, len(times), cells), dtype=np.int64),
        )
        self._table = address_table(self._memory)

    def add_agents(self, first: int, states: Ints) -> None:
        for piece in pieces(len(states)):
            log = np.empty((len(states[piece]), LOG_STATE + self._words), dtype=np.int64)
            log[:, LOG_TIME] = np.array(-np.inf).view(np.int64)
            log[:, LOG_AGENT] = first + piece.start + np.arange(len(log))
            log[:, LOG_CHANNEL], log[:, LOG_STATE:] = memory.FROM_OUTSIDE, states[piece]
            self.read(log, len(log), first + len(states), self._memory.integers[memory.NEXT_SAMPLE])

    def read(self, log: Ints, lines: int, agents: int, end_sample: int) -> None:
        m, request = self._memory, self._request
        m = m if m.log is log else m._replace(log=log)
        if agents * self._record > len(m.records):
            m = m._replace(records=grown(m.records, (agents + agents // 8) * self._record))
        width = self._passages[0].shape[1]
        if (most := lines * len(request.marks) * width) > len(m.passages):
            m = m._replace(passages=int_zeros(most))
        if m is not self._memory:
            self._memory, self._table = m, address_table(m)
        m.integers[[memory.LINES, memory.END_SAMPLE]] = lines, end_sample
        m.integers[[memory.PASSAGES, memory.FIRST_LINE]] = 0
        while (status := self._kernel(self._table)) == memory.NEEDS_STRIDE:
            m.integers[memory.STRIDE_ROOM] += 1
            m.net_moves.resize((len(m.net_moves) + 1, *m.net_moves.shape[1:]), refcheck=False)
            self._table = address_table(m)
        if status == memory.BAD_QUANTITY:
            quantity = m.integers[memory.WHICH_QUANTITY]
            name, allowed = request.quantities[quantity][0], self._ranges[quantity]
            raise EngineError(
                f"The tracked quantity '{name}' became {m.scratch[quantity]:.15g}, but must be a "
                f"whole number from {allowed[0]:,} to {allowed[-1]:,}. Min can cap a count."
            )
        if status != DONE:
            raise EngineError(
                f"Agents move over the plane in more than {memory.MAX_STRIDES} directions. "
                "Choose quantities that change in small steps."
            )
        if passed := m.integers[memory.PASSAGES]:
            self._passages.append(m.passages[: passed * width].reshape(-1, width).copy())
            self._passage_bytes += self._passages[-1].nbytes
            if self._passage_bytes > MAX_PASSAGE_BYTES:
                raise EngineError(
                    f"The list of the marks that agents passed is over {MAX_PASSAGE_BYTES >> 20:,} "
                    "MB, which is the limit. Use a shorter time or a smaller volume."
                )

    def snapshot(self) -> Snapshot:
        passed = np.concatenate(self._passages)
        return snapshot_of(self._memory, "log", "passages") | {"passed": (passed.shape, passed)}

    def restore(self, snapshot: Snapshot) -> None:
        _, passed = snapshot.pop("passed")
        self._passages, self._passage_bytes = [passed], passed.nbytes
        self._memory = restored(self._memory, snapshot)
        self._table = address_table(self._memory)

    def tracks(self) -> Tracks:
        m, passages = self._memory, np.concatenate(self._passages)
        self._passages = [passages]
        # A log is in order only for each agent.
        order = np.argsort(passages[:, memory.PASSAGE_TIME].view(np.float64), kind="stable")
        for column in passages.T:
            column[:] = column[order]
        edges, columns = [], [np.zeros((len(m.times), 0), dtype=np.int64)]
        for stride in np.flatnonzero(m.stride_slots >= 0):
            moves = m.net_moves[m.stride_slots[stride]]
            used = np.flatnonzero(moves.any(axis=0))
            edges += [(cell, cell + stride) for cell in used]
            columns.append(moves[:, used])
        return Tracks(
            self._ranges,
            m.sampled_agents,
            np.split(m.sampled_histograms, m.bin_starts[1:], axis=1)[:-1],
            m.sampled_occupancy,
            ints(edges).reshape(-1, 2),
            np.hstack(columns),
            passages[:, memory.PASSAGE_TIME].copy().view(np.float64),
            passages[:, memory.PASSAGE_AGENT],
            passages[:, memory.PASSAGE_MARK],
            passages[:, memory.PASSAGE_CELLS :],
            m.switch_counts,
        )

    def _cell_weights(self) -> Ints:
        weights, size = int_zeros(len(self._ranges)), 1
        for quantity in reversed(self._request.plane):
            weights[quantity] = size
            size *= len(self._ranges[quantity])
        return weights


def _check_size(request: TrackingRequest, ranges: list[range], samples: int, chosen: int) -> None:
    spans = [each.stop - each.start for each in ranges]
    for (name, _), values, span in zip(request.quantities, ranges, spans, strict=True):
        if 2 * span > MAX_SAMPLED_VALUES or max(-values.start, values.stop) > _LARGEST_EXACT:
            raise EngineError(
                f"The tracked quantity '{name}' runs from {values[0]:.6g} to {values[-1]:.6g}, "
                "and every whole number between needs a bin. Track a smaller one."
            )
    cells = math.prod(spans[each] for each in request.plane)
    if samples * (sum(spans) + cells + chosen * len(spans)) > MAX_SAMPLED_VALUES:
        raise EngineError(
            f"Tracking would record over {MAX_SAMPLED_VALUES:,} values. Sample less often, or "
            "track quantities with fewer values."
        )
