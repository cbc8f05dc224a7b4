"""Gibbs sampling for an Ising network."""


def sweep(const int[::1] starts, const int[::1] neighbours, const double[::1] couplings,
          const double[:, :, ::1] noise, double[:, ::1] fields, signed char[:, ::1] states):
    """Update every node of every chain in turn, once for each slab of logistic noise.

    `fields` holds each node's log odds given the rest, and is kept in step with `states`.
    """
    cdef Py_ssize_t chain, k, node, step
    cdef int change
    with nogil:
        for chain in range(states.shape[0]):
            for step in range(noise.shape[1]):
                for node in range(states.shape[1]):
                    change = (fields[chain, node] > noise[chain, step, node]) - states[chain, node]
                    if change:
                        states[chain, node] += change
                        for k in range(starts[node], starts[node + 1]):
                            fields[chain, neighbours[k]] += change * couplings[k]
