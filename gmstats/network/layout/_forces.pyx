"""Steps that lower the energy of a layout.

With d the distance between two nodes and n the number of nodes, the energy is

    sum over edges of pull * sqrt(d^2 + slack^2) - sum over pairs of log(d) / n + sum of |x|^2 / 2

The first two terms are the LinLog model of Noack (2007, Journal of Graph Algorithms and
Applications 11, "Energy models for graph clustering"), whose minima set clusters apart. We add the
slack, so that tied nodes do not collapse, and the last term, which keeps all in the unit disc.
Far nodes repel in bulk, as in Barnes and Hut (1986, Nature 324), here on a binary tree.
"""

import numpy as np

from libc.math cimport INFINITY, fmax, fmin, sqrt
from libc.stdint cimport int64_t

# A cell acts as one body on a node that is at least this many of its widths away.
cdef double FAR = 1.2
# A cell of this many nodes is not split, since summing over them is as quick as descending.
cdef Py_ssize_t LEAF_SIZE = 8
# This is added to squared distances, so that a node exerts no force on itself.
cdef double TINY = 1e-12


cdef struct Point:
    double x
    double y


cdef struct Cell:
    # The cells are stored depth first, so the first child of a cell is the next one.
    Point centre
    double squared_reach  # a node nearer than this must look inside
    Py_ssize_t first  # the cell holds points[first:last]
    Py_ssize_t last
    Py_ssize_t after  # the first cell that is not inside this one


cdef Py_ssize_t partition(
    Point *points, Py_ssize_t first, Py_ssize_t last, bint by_x, double border
) noexcept nogil:
    """Move the points below the border to the front, and return where the others start."""
    cdef Py_ssize_t k
    for k in range(first, last):
        if (points[k].x if by_x else points[k].y) < border:
            points[k], points[first] = points[first], points[k]
            first += 1
    return first


cdef Py_ssize_t build(
    Cell *cells, Py_ssize_t at, Point *points, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    """Write the tree of points[first:last] from cells[at] on, and return where it ends."""
    cdef Point low = Point(INFINITY, INFINITY)
    cdef Point high = Point(-INFINITY, -INFINITY)
    cdef Point centre = Point(0, 0)
    cdef Py_ssize_t k, middle
    cdef Py_ssize_t after = at + 1
    for k in range(first, last):
        low = Point(min(low.x, points[k].x), min(low.y, points[k].y))
        high = Point(max(high.x, points[k].x), max(high.y, points[k].y))
        centre = Point(centre.x + points[k].x, centre.y + points[k].y)
    centre = Point(centre.x / (last - first), centre.y / (last - first))
    cdef double width = fmax(high.x - low.x, high.y - low.y)
    cdef bint by_x = high.x - low.x > high.y - low.y
    if last - first > LEAF_SIZE:
        middle = partition(points, first, last, by_x, centre.x if by_x else centre.y)
        if first < middle < last:
            after = build(cells, after, points, first, middle)
            after = build(cells, after, points, middle, last)
    cells[at] = Cell(
        centre=centre, squared_reach=(FAR * width) ** 2, first=first, last=last, after=after
    )
    return after


cdef Point repulsion(const Cell *cells, const Point *points, Point place) noexcept nogil:
    """Sum (place - point) / |place - point|^2 over all the points."""
    cdef Point force = Point(0, 0)
    cdef Py_ssize_t at = 0
    cdef Py_ssize_t k
    cdef double dx, dy, squared, push
    while at < cells[0].after:
        dx = place.x - cells[at].centre.x
        dy = place.y - cells[at].centre.y
        squared = dx * dx + dy * dy
        if squared > cells[at].squared_reach:
            push = (cells[at].last - cells[at].first) / (squared + TINY)
            force = Point(force.x + push * dx, force.y + push * dy)
            at = cells[at].after
            continue
        if cells[at].after == at + 1:
            for k in range(cells[at].first, cells[at].last):
                dx = place.x - points[k].x
                dy = place.y - points[k].y
                push = 1 / (dx * dx + dy * dy + TINY)
                force = Point(force.x + push * dx, force.y + push * dy)
        at += 1
    return force


def relax(
    double[:, ::1] places,
    const int64_t[::1] sources,
    const int64_t[::1] targets,
    const double[::1] pulls,
    double slack,
    const double[::1] steps,
):
    """Move the nodes in place, once for each of `steps`, which is the most that a node may move."""
    cdef Py_ssize_t n_nodes = places.shape[0]
    cdef double[:, ::1] forces = np.empty((n_nodes, 2))
    cdef double[::1] stiffness = np.empty(n_nodes)
    cdef double[:, ::1] point_memory = np.empty((n_nodes, 2))
    cdef double[::1] cell_memory = np.empty(2 * n_nodes * sizeof(Cell) // sizeof(double))
    cdef Point *points = <Point *> &point_memory[0, 0]
    cdef Cell *cells = <Cell *> &cell_memory[0]
    cdef Py_ssize_t step, node, edge, source, target
    cdef Point push
    cdef double dx, dy, spring, length, share

    with nogil:
        for step in range(steps.shape[0]):
            for node in range(n_nodes):
                points[node] = Point(places[node, 0], places[node, 1])
            build(cells, 0, points, 0, n_nodes)
            for node in range(n_nodes):
                push = repulsion(cells, points, Point(places[node, 0], places[node, 1]))
                forces[node, 0] = push.x / n_nodes - places[node, 0]
                forces[node, 1] = push.y / n_nodes - places[node, 1]
                stiffness[node] = 1

            for edge in range(sources.shape[0]):
                source = sources[edge]
                target = targets[edge]
                dx = places[target, 0] - places[source, 0]
                dy = places[target, 1] - places[source, 1]
                spring = pulls[edge] / sqrt(dx * dx + dy * dy + slack * slack)
                forces[source, 0] += spring * dx
                forces[source, 1] += spring * dy
                forces[target, 0] -= spring * dx
                forces[target, 1] -= spring * dy
                stiffness[source] += spring
                stiffness[target] += spring

            # A force over the stiffness of the node's springs is the move that would balance it.
            for node in range(n_nodes):
                length = sqrt(forces[node, 0] ** 2 + forces[node, 1] ** 2 + TINY)
                share = fmin(1 / stiffness[node], steps[step] / length)
                places[node, 0] += share * forces[node, 0]
                places[node, 1] += share * forces[node, 1]
