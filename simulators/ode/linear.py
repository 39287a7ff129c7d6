"""Solving with Newton's matrix: by its LU factors, or by GMRES on incomplete ones.

There is no pivoting. Chemistry makes the diagonal heavy, and where it does not, Newton's method
fails and the shorter step that follows does. Vectors here are in the order of the pivots.
"""

import math

from simulators.arrays import Floats
from simulators.native.intrinsics import offset, stack_array
from simulators.native.jit import compiled, inlined
from simulators.ode.memory import INPUTS, IS_ITERATIVE, ITERATIONS, KRYLOV_SIZE, STATES, Memory

# Of the residual, in tolerances
_KRYLOV_TOLERANCE = 0.05

_new_triangle = stack_array("float64", (KRYLOV_SIZE + 1) ** 2)
_new_vector = stack_array("float64", KRYLOV_SIZE + 1)


@compiled
def add_multiple(target: Floats, ratio: float, source: Floats, size: int) -> None:
    for i in range(size):
        target[i] += ratio * source[i]


@compiled
def dot(one: Floats, other: Floats, size: int) -> float:
    a = b = c = d = 0.0
    for i in range(0, size - 3, 4):
        a += one[i] * other[i]
        b += one[i + 1] * other[i + 1]
        c += one[i + 2] * other[i + 2]
        d += one[i + 3] * other[i + 3]
    for i in range(size - size % 4, size):
        a += one[i] * other[i]
    return (a + c) + (b + d)


@inlined
def _row_times(m: Memory, entries: Floats, first: int, last: int, vector: Floats) -> float:
    total = 0.0
    for i in range(first, last):
        total += entries[i] * vector[m.matrix_columns[i]]
    return total


@compiled
def lu_factorise(m: Memory) -> None:
    """Replace `m.matrix` by its factors. Fill that the pattern lacks is dropped."""
    size, matrix, work = m.integers[STATES] + m.integers[INPUTS], m.matrix, m.work
    for i in range(m.row_starts[size] if m.integers[IS_ITERATIVE] else 0):
        m.unfactored_matrix[i] = matrix[i]
    for row in range(size):
        for i in range(m.row_starts[row], m.row_starts[row + 1]):
            work[m.matrix_columns[i]] = matrix[i]
        for i in range(m.row_starts[row], m.diagonal[row]):
            pivot = m.matrix_columns[i]
            first, last = m.diagonal[pivot] + 1, m.row_starts[pivot + 1]
            ratio = work[pivot] * matrix[first - 1]
            work[pivot] = ratio
            if last - first == size - pivot - 1 > 8:
                add_multiple(offset(work, pivot + 1), -ratio, offset(matrix, first), last - first)
            else:
                for j in range(first, last):
                    work[m.matrix_columns[j]] -= ratio * matrix[j]
        work[row] = 1.0 / work[row]
        for i in range(m.row_starts[row], m.row_starts[row + 1]):
            matrix[i] = work[m.matrix_columns[i]]


@compiled
def _substitute(m: Memory, size: int) -> None:
    """Divide `m.work` by the factors."""
    work = m.work
    for row in range(size):
        work[row] -= _row_times(m, m.matrix, m.row_starts[row], m.diagonal[row], work)
    for row in range(size - 1, -1, -1):
        middle = m.diagonal[row]
        known = _row_times(m, m.matrix, middle + 1, m.row_starts[row + 1], work)
        work[row] = (work[row] - known) * m.matrix[middle]


@compiled
def _gmres(m: Memory, size: int) -> bool:
    """Replace `m.work` by what the incomplete factors turn into the solution, if GMRES finds it.

    What it minimises is the true residual, which bounds the error however poor the factors are.
    """
    work, scales = m.work, m.scales
    triangle, goal, cosines, sines = _new_triangle(), _new_vector(), _new_vector(), _new_vector()
    for row in range(size):
        scales[row] = m.weights[m.pivots[row]]
        m.krylov[row] = work[row] * scales[row]
    length = goal[0] = math.sqrt(dot(m.krylov, m.krylov, size))
    enough = min(_KRYLOV_TOLERANCE * math.sqrt(size), 0.1 * length)
    count = 0
    while count < KRYLOV_SIZE and abs(goal[count]) > enough:
        last, new = offset(m.krylov, count * size), offset(m.krylov, (count + 1) * size)
        for row in range(size):
            last[row] /= length
            work[row] = last[row] / scales[row]
        _substitute(m, size)
        for row in range(size):
            product = _row_times(
                m, m.unfactored_matrix, m.row_starts[row], m.row_starts[row + 1], work
            )
            new[row] = product * scales[row]
        column = offset(triangle, count * KRYLOV_SIZE)
        for k in range(count + 1):
            column[k] = dot(new, offset(m.krylov, k * size), size)
            add_multiple(new, -column[k], offset(m.krylov, k * size), size)
        for k in range(count):
            upper, lower = column[k], column[k + 1]
            column[k] = cosines[k] * upper + sines[k] * lower
            column[k + 1] = cosines[k] * lower - sines[k] * upper
        length = math.sqrt(dot(new, new, size))
        radius = math.sqrt(column[count] ** 2 + length**2)
        cosines[count], sines[count] = column[count] / radius, length / radius
        column[count], goal[count + 1] = radius, -sines[count] * goal[count]
        goal[count] *= cosines[count]
        count += 1
    m.integers[ITERATIONS] += count
    for row in range(size):
        work[row] = 0.0
    for k in range(count - 1, -1, -1):
        coefficient = goal[k] / triangle[k * KRYLOV_SIZE + k]
        add_multiple(goal, -coefficient, offset(triangle, k * KRYLOV_SIZE), k)
        add_multiple(work, coefficient, offset(m.krylov, k * size), size)
    for row in range(size):
        work[row] /= scales[row]
    return abs(goal[count]) <= enough


@inlined
def solve(m: Memory) -> bool:
    """Replace `m.residual` by the solution of Newton's system; whether one was found."""
    states = m.integers[STATES]
    size = states + m.integers[INPUTS]
    for row in range(size):
        m.work[row] = m.residual[m.pivots[row]] if m.pivots[row] < states else 0.0
    if m.integers[IS_ITERATIVE] and not _gmres(m, size):
        return False
    _substitute(m, size)
    for row in range(size):
        m.residual[m.pivots[row]] = m.work[row]
    return True
