"""Finding a pattern round a molecule, by backtracking over its steps.

A match is left in `nodes` and `sites`: the molecule of each node, and the site of each step.
"""

from simulators.arrays import SmallInts
from simulators.native.intrinsics import offset, rarely
from simulators.native.jit import compiled, inlined
from simulators.sitegraph.memory import RECORD, Memory
from simulators.sitegraph.program import LABEL, NONE, PORT_SHIFT, SITES, STATE_MASK, TYPE

ALL = 1 << 62


@inlined
def record_of(m: Memory, molecule: int) -> SmallInts:
    return offset(m.records, molecule * m.sizes[RECORD])


@inlined
def key_of(m: Memory, molecule: int) -> SmallInts:
    """The word that says which probes hold the shared part of a record."""
    record = record_of(m, molecule)
    return offset(record, SITES + 2 * m.types[record[TYPE]].sites)


@inlined
def number_after(m: Memory, molecule: int) -> int:
    record = record_of(m, molecule)
    return molecule + (m.types[record[TYPE]].span if record[TYPE] else record[LABEL])


@inlined
def _open(m: Memory, node: int, molecule: int, is_whole: bool) -> bool:
    for earlier in range(node):
        if m.nodes[earlier] == molecule:
            return False
    m.nodes[node] = molecule
    return not is_whole or m.pinned_nodes[node] == 0 or m.pinned_nodes[node] == molecule


@inlined
def _next_site(m: Memory, first: int, depth: int, start: int, is_whole: bool) -> int:
    """The first site from `start` on that fits a step, or NONE."""
    step = m.steps[first + depth]
    record, low, high = record_of(m, m.nodes[step.node]), step.first_site, step.last_site
    if step.led_by >= 0:
        leader = record_of(m, m.nodes[m.steps[first + step.led_by].node])
        low = m.ports[leader[SITES + 2 * m.sites[step.led_by] + 1] >> PORT_SHIFT].site
        high = low + 1
    elif step.is_symmetric:
        low = m.sites[step.competitor] + 1
    for site in range(max(low, start), high):
        word = record[SITES + 2 * site + 1]
        if not step.first_port <= word >> PORT_SHIFT < step.last_port:
            continue
        if step.state >= 0 and word & STATE_MASK != step.state:
            continue
        competitor = step.competitor
        while competitor >= 0 and m.sites[competitor] != site:
            competitor = m.steps[first + competitor].competitor
        if competitor >= 0 or (is_whole and 0 <= m.pinned_sites[depth] != site):
            continue
        if step.target < 0:
            return site
        partner = record[SITES + 2 * site]
        if step.opens:
            if _open(m, step.target, partner, is_whole):
                return site
        elif m.nodes[step.target] == partner:
            return site
    return NONE


@compiled
def _next_member(m: Memory, row: int, start: int, members: int) -> int:
    """The first of the gathered molecules from `start` on that can begin a part, or NONE."""
    step = m.steps[row]
    if m.pinned_nodes[step.target]:
        return (
            0 if start == 0 and _open(m, step.target, m.pinned_nodes[step.target], True) else NONE
        )
    for place in range(start, members):
        molecule = m.queue[place]
        if record_of(m, molecule)[TYPE] == step.state and _open(m, step.target, molecule, True):
            return place
    return NONE


@compiled
def _is_new_centre(m: Memory, first: int, deciding: int, found: int) -> bool:
    """Note the present match's centre, and say whether an earlier one had it."""
    own = offset(m.centres, 3 * deciding * found)
    for depth in range(deciding):
        step = m.steps[first + depth]
        own[3 * depth] = m.nodes[step.node] if step.is_centre & 1 else 0
        own[3 * depth + 1] = m.sites[depth] if step.is_centre & 1 else 0
        own[3 * depth + 2] = m.nodes[step.target] if step.is_centre & 2 else 0
    for earlier in range(found):
        differs = 0
        for word in range(3 * deciding):
            differs |= own[word] ^ m.centres[3 * deciding * earlier + word]
        if not differs:
            return False
    return True


@inlined
def _search(m: Memory, number: int, wanted: int, members: int, is_whole: bool) -> int:
    pattern = m.patterns[number]
    first, depth, start, found = pattern.first_step, 0, 0, 0
    while depth >= 0:
        if depth == pattern.steps:
            if not rarely(pattern.may_repeat != 0) or _is_new_centre(
                m, first, pattern.deciding, found
            ):
                found += 1
                if found > wanted:
                    break
            depth = pattern.deciding
        else:
            if is_whole and m.steps[first + depth].node == NONE:
                m.sites[depth] = _next_member(m, first + depth, start, members)
            else:
                m.sites[depth] = _next_site(m, first, depth, start, is_whole)
            if m.sites[depth] != NONE:
                depth, start = depth + 1, 0
                continue
        depth -= 1
        start = m.sites[max(depth, 0)] + 1
    return found


@compiled
def count_matches(m: Memory, probe: int, root: int, wanted: int) -> int:
    """How many there are at `root`. The search stops on the one numbered `wanted`, from 0."""
    m.nodes[0] = root
    return _search(m, probe, wanted, 0, False)


@compiled
def find_whole(m: Memory, pattern: int, members: int) -> bool:
    """Look for all parts of a pattern at once, as pinned, among the molecules in `queue`."""
    return _search(m, pattern, 0, members, True) > 0


@compiled
def unpin(m: Memory, pattern: int) -> None:
    for index in range(m.patterns[pattern].steps):
        m.pinned_nodes[index], m.pinned_sites[index] = 0, NONE
