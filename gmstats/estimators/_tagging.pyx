"""From a sentence's features to its labels, with no table on the way."""

import numpy as np

from cpython.mem cimport PyMem_Calloc, PyMem_Free

from gmstats.formula._attributes cimport flatten


cdef class Tagger:
    """`rows` maps each attribute to its row of `states`, whose columns are the labels."""

    cdef dict rows
    cdef list labels
    cdef const double[:, ::1] states
    cdef const double[:, ::1] entering  # the transition weights, to by from
    cdef Py_ssize_t n_labels

    def __init__(self, dict rows, states, transitions, list labels):
        self.rows = rows
        self.labels = labels
        self.n_labels = len(labels)
        self.states = np.ascontiguousarray(states, float)
        self.entering = np.ascontiguousarray(np.transpose(transitions), float)

    def __reduce__(self):
        return Tagger, (self.rows, np.array(self.states), np.array(self.entering).T, self.labels)

    cdef int add_scores(self, tuple items, double* scores) except -1:
        """scores += attributes @ states. An attribute that has no row counts for nothing."""
        cdef list names = [], values = []
        cdef Py_ssize_t k, label
        cdef const double* weights
        cdef double value
        for item in items:
            flatten(item, "", names, values)
            for k in range(len(names)):
                row = self.rows.get(names[k])
                if row is not None:
                    weights = &self.states[<Py_ssize_t>row, 0]
                    value = values[k]
                    for label in range(self.n_labels):
                        scores[label] += value * weights[label]
            del names[:], values[:]
            scores += self.n_labels
        return 0

    def scores(self, tuple items):
        """Return the score of each label (columns) for each item (rows)."""
        result = np.zeros((len(items), self.n_labels))
        cdef double[:, ::1] scores = result
        if items:
            self.add_scores(items, &scores[0, 0])
        return result

    def tag(self, tuple items):
        """Return the likeliest labels, by the algorithm of Viterbi (1967)."""
        cdef Py_ssize_t n_items = len(items), n_labels = self.n_labels, step, label
        cdef list labels = [None] * n_items
        if not n_items:
            return labels
        # The last row stays zero: it stands for the end, which no transition weight leads to.
        cdef double* best = <double*>PyMem_Calloc((n_items + 1) * n_labels, sizeof(double))
        cdef double* before
        if best == NULL:
            raise MemoryError
        try:
            self.add_scores(items, best)
            for step in range(1, n_items):
                before = best + (step - 1) * n_labels
                for label in range(n_labels):
                    best[step * n_labels + label] += largest_sum(
                        before, &self.entering[label, 0], n_labels
                    )
            # Only one label's origin is wanted at each step, so it is found again, not stored.
            before = best + (n_items - 1) * n_labels
            label = place_of_largest_sum(before, before + n_labels, n_labels)
            labels[n_items - 1] = self.labels[label]
            for step in range(n_items - 2, -1, -1):
                before = best + step * n_labels
                label = place_of_largest_sum(before, &self.entering[label, 0], n_labels)
                labels[step] = self.labels[label]
        finally:
            PyMem_Free(best)
        return labels


cdef inline double largest_sum(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    """Return (a + b).max()."""
    cdef double largest = a[0] + b[0]
    cdef Py_ssize_t k
    for k in range(1, n):
        largest = max(largest, a[k] + b[k])
    return largest


cdef inline Py_ssize_t place_of_largest_sum(
    const double* a, const double* b, Py_ssize_t n
) noexcept nogil:
    """Return (a + b).argmax()."""
    cdef Py_ssize_t place = 0, k
    for k in range(1, n):
        if a[k] + b[k] > a[place] + b[place]:
            place = k
    return place
