# Block coordinate descent for the graphical lasso (Friedman, Hastie and Tibshirani 2008).
#
# The dual is: maximise log det W subject to |W - S| <= L, with the diagonal fixed. With the rest
# held, column j solves the lasso
#
#     minimise  b' W b / 2 - b' S[j] + sum_i L[j, i] |b_i|    over b with b_j = 0
#
# and becomes W b. The precision's column is then -b / (W[j, j] - b' W b).
#
# Large problems wait on memory, so W and the coefficients may be held in single precision.

from libc.math cimport sqrt
from libc.string cimport memcpy, memset

from gmstats.support.simd._lanes cimport (
    LANES, above, dot, lanes, largest, load, load_first, lowest_bit, padded, read, real,
    splat, store, store_single, vabs, vmax, vmin,
)
from gmstats.support.simd._portable cimport prefetch, prefetch_once
from gmstats.gaussian.solvers.kernels._lasso cimport Lasso, solve_lasso

cdef enum:
    BAND = 16  # columns whose transposed writes are put off, and then made together
    BITS = 64  # entries that are tested together, which spares the processor's guesses at branches
    UNCACHED_FROM = 800  # variables
    AHEAD = 12  # rows; each transposed write is to another cache line, so ask for it early
    ROWS_AT_ONCE = 6  # of W, in one pass of form_column
    FEWEST_ADMITTED = 8  # a working set may grow by this many and half its size at once
    SLACK = 10  # tolerances; an entry that leaves its box by less is only clipped
    UNCACHED_SLACK = 4  # Where a sweep waits on memory, solving a lasso again is the cheaper.
    SWEEPS_BEFORE_RATE = 3  # the first few say little of the rate of convergence


cdef struct Sweep:
    Py_ssize_t p, stride
    Py_ssize_t j  # the column in hand
    Py_ssize_t first  # columns from here to j are stale in W, and are read from its rows instead
    const double* s  # row j of S
    const double* limit  # row j of L
    double tolerance, slack  # of the lasso, and of the box outside its working set
    double accuracy  # the tolerance, relative to the last change
    double relaxation
    double change, last_change  # the largest in W, so far in this sweep and in the one before
    double work
    Py_ssize_t n_sweeps
    double* moved  # if not NULL: each column's largest change in its last update
    bint is_band_stale  # some column from `first` on has been updated


cdef inline unsigned long long pressing(Sweep* at, const real* w, const real* b, Py_ssize_t i,
                                        Py_ssize_t n) noexcept nogil:
    """Mark which of the n entries from i, up to a register, are in the support or at a bound."""
    cdef double rounding = 1e-7 if real is float else 1e-15
    cdef lanes distance = vabs(read(w + i) - load_first(at.s + i, n)) + rounding
    return above(distance, load_first(at.limit + i, n)) | above(vabs(read(b + i)), splat(0))


cdef inline void choose_members(Sweep* at, Lasso* lasso, const real* w,
                                const real* b) noexcept nogil:
    """Take the last support, and whatever the other columns have since pushed to its bound."""
    cdef Py_ssize_t i, k, member, size = 0, p = at.p, j = at.j
    cdef Py_ssize_t* members = lasso.members
    cdef unsigned long long bits
    for i from 0 <= i < p by BITS:
        bits = 0
        if i + BITS <= p:
            for k from 0 <= k < BITS by LANES:
                bits |= pressing(at, w, b, i + k, LANES) << k
        else:
            for k from 0 <= k < p - i by LANES:
                bits |= pressing(at, w, b, i + k, p - i - k) << k
        while bits:
            member = i + lowest_bit(bits)
            members[size] = member
            size += (member != j) & (member < p)
            bits &= bits - 1
    lasso.size = size


cdef inline void gather(Sweep* at, Lasso* lasso, const real* W, const real* b) noexcept nogil:
    """gram = W[members][:, members]; residual = s[members] - gram @ coef"""
    cdef Py_ssize_t a, k, member, size = lasso.size, stride = padded(size)
    cdef const Py_ssize_t* members = lasso.members
    cdef const real* source
    cdef double* row
    lasso.stride = stride
    for a in range(size):
        member = members[a]
        source = W + member * at.stride
        row = lasso.gram + a * stride
        store(row + stride - LANES, splat(0))
        for k in range(size if at.first <= member < at.j else a + 1):  # W is symmetric
            row[k] = source[members[k]]
        lasso.coef[a] = b[member]
        lasso.limit[a] = at.limit[member]
        lasso.inverse[a] = 1 / <double>source[member]
    for a in range(size):
        if at.first <= members[a] < at.j:
            for k in range(a + 1, size):
                lasso.gram[k * stride + a] = lasso.gram[a * stride + k]
        for k in range(a):
            lasso.gram[k * stride + a] = lasso.gram[a * stride + k]
    for a in range(size):
        lasso.residual[a] = at.s[members[a]] - dot(lasso.gram + a * stride, lasso.coef, size)
    for a in range(size, stride):
        lasso.residual[a] = 0


cdef inline void add_rows(const real** rows, const real* factors, bint adds, real* column,
                          Py_ssize_t length) noexcept nogil:
    """column = factors @ rows, or with `adds` column += factors @ rows."""
    cdef Py_ssize_t i, r
    cdef real total
    for i in range(length):
        total = column[i] if adds else 0
        for r in range(ROWS_AT_ONCE):
            total += factors[r] * rows[r][i]
        column[i] = total


cdef inline void form_column(Sweep* at, Lasso* lasso, const real* W,
                             real* column) noexcept nogil:
    """column = W[:, members] @ coef"""
    cdef Py_ssize_t i, k, r, n = 0, stride = at.stride
    cdef const real* rows[ROWS_AT_ONCE]
    cdef real factors[ROWS_AT_ONCE]
    cdef const real* row
    cdef double* coef = lasso.step
    cdef Py_ssize_t* support = lasso.support
    cdef double fresh
    for k in range(lasso.size):
        support[n] = lasso.members[k]
        coef[n] = lasso.coef[k]
        n += coef[n] != 0
    for k in range(n, n + ROWS_AT_ONCE - 1):
        support[k] = at.j
        coef[k] = 0
    if n == 0:
        memset(column, 0, stride * sizeof(real))
    for k from 0 <= k < n by ROWS_AT_ONCE:
        for r in range(ROWS_AT_ONCE):
            rows[r] = W + support[k + r] * stride
            factors[r] = coef[k + r]
        if k:
            add_rows(rows, factors, True, column, stride)
        else:
            add_rows(rows, factors, False, column, stride)
    for i in range(at.first, at.j):
        fresh = 0
        row = W + i * stride
        for k in range(n):
            fresh += coef[k] * row[support[k]]
        column[i] = fresh


cdef inline bint admit_violators(Sweep* at, Lasso* lasso, const real* column) noexcept nogil:
    """Add the entries that leave their box furthest; false if none leaves it by the slack."""
    cdef Py_ssize_t i, k, n_before, n = 0, p = at.p
    cdef Py_ssize_t most = FEWEST_ADMITTED + lasso.size // 2
    cdef double* excess = lasso.step
    cdef double worst = 0, slack = at.slack
    cdef unsigned bits
    cdef lanes distance
    cdef const double* s = at.s
    cdef const double* limit = at.limit
    for i from 0 <= i < p by LANES:
        distance = vabs(read(column + i) - load_first(s + i, p - i)) - load_first(limit + i, p - i)
        bits = above(distance, splat(slack))
        if bits:
            store(excess + i, distance)
        while bits:
            lasso.support[n] = i + lowest_bit(bits)
            n += 1
            bits &= bits - 1
    excess[at.j] = 0
    for k in range(lasso.size):
        excess[lasso.members[k]] = 0
    n_before = n
    n = 0
    for k in range(n_before):
        lasso.support[n] = lasso.support[k]
        worst = max(worst, excess[lasso.support[k]])
        n += excess[lasso.support[k]] > slack
    while n > most and worst - slack > 1e-3 * worst:
        slack += 0.2 * (worst - slack)
        n_before = n
        n = 0
        for k in range(n_before):
            lasso.support[n] = lasso.support[k]
            n += excess[lasso.support[k]] > slack
    memcpy(lasso.members + lasso.size, lasso.support, n * sizeof(Py_ssize_t))
    lasso.size += n
    return n > 0


cdef inline void write_row(Sweep* at, real* w, real* column) noexcept nogil:
    """Move row j of W to the column, or a little beyond it, within the box."""
    cdef Py_ssize_t i, p = at.p
    cdef lanes old, new, low, high, change = splat(0)
    cdef const double* s = at.s
    cdef const double* limit = at.limit
    cdef const real* next_row = w + at.stride
    cdef double relaxation = at.relaxation
    column[at.j] = w[at.j]
    for i from 0 <= i < p by LANES:
        if p >= UNCACHED_FROM:
            prefetch_once(s + p + i)
            prefetch(next_row + i)
        low = load_first(s + i, p - i) - load_first(limit + i, p - i)
        high = load_first(s + i, p - i) + load_first(limit + i, p - i)
        old = read(w + i)
        new = vmin(vmax(read(column + i), low), high)
        change = vmax(change, vabs(new - old))
        new = vmin(vmax(old + relaxation * (new - old), low), high)
        if real is float:
            store_single(w + i, new)
        else:
            store(w + i, new)
    w[at.j] = column[at.j]
    at.change = max(at.change, largest(change))
    if at.moved != NULL:
        at.moved[at.j] = largest(change)


cdef inline void solve_column(Sweep* at, Lasso* lasso, const real* W, real* b,
                              real* column) noexcept nogil:
    """Solve the lasso of column j for b, and set column = W @ b."""
    cdef Py_ssize_t k
    choose_members(at, lasso, W + at.j * at.stride, b)
    while True:
        gather(at, lasso, W, b)
        at.work += solve_lasso(lasso, at.tolerance) + at.p * (lasso.size + 8)
        for k in range(lasso.size):
            b[lasso.members[k]] = lasso.coef[k]
        form_column(at, lasso, W, column)
        if not admit_violators(at, lasso, column):
            break


cdef inline bint update_column(Sweep* at, Lasso* lasso, real* W, real* b) noexcept nogil:
    """Update column j, by way of the spare row after W. Return false if W is not definite."""
    cdef Py_ssize_t i, k, j = at.j, p = at.p, stride = at.stride
    cdef real* column = W + p * stride
    cdef real* w = W + j * stride
    cdef double explained = 0
    solve_column(at, lasso, W, b, column)
    for k in range(lasso.size):
        explained += lasso.coef[k] * column[lasso.members[k]]
    if not 0 <= explained < w[j]:
        return False
    write_row(at, w, column)
    for i in range(at.first, min(at.first + BAND, p)):
        W[i * stride + j] = w[i]
    at.is_band_stale = True
    return True


cdef inline void leave_column(Sweep* at, real* W) noexcept nogil:
    """At the end of a band, copy its rows to its columns. Then move on."""
    cdef Py_ssize_t i, k, j = at.j, first = at.first, stride = at.stride
    if at.is_band_stale and ((j + 1) % BAND == 0 or j + 1 == at.p):
        for i in range(at.p):
            prefetch(W + min(i + AHEAD, at.p) * stride + first)
            if not first <= i <= j:
                for k in range(first, j + 1):
                    W[i * stride + k] = W[k * stride + i]
        at.is_band_stale = False
    at.j = (j + 1) % at.p


cdef inline void begin(Sweep* at, double change, bint is_careful) noexcept nogil:
    """Start the sweeps, with a guess at the change that the first will make."""
    at.j = at.n_sweeps = 0
    at.moved = NULL
    at.is_band_stale = False
    at.last_change = change
    at.change = 0
    # Where a column waits on memory, a more exact lasso costs little and saves sweeps.
    at.accuracy = 1e-6 if is_careful else 0.005 if at.p >= UNCACHED_FROM else 0.03
    at.relaxation = 1


cdef inline void aim_at(Sweep* at, Py_ssize_t j, const double* s, const double* limit,
                        double noise) noexcept nogil:
    """Take column j in hand. No tolerance is set below the rounding noise of W."""
    at.j = j
    at.first = j - j % BAND
    at.s = s
    at.limit = limit
    at.tolerance = max(at.accuracy * at.last_change, noise)
    cdef double times = UNCACHED_SLACK if at.p >= UNCACHED_FROM else SLACK
    at.slack = max(times * at.tolerance, SLACK * noise)


cdef inline void end_sweep(Sweep* at, bint may_relax) noexcept nogil:
    """Over-relax where convergence is slow; where it has stopped, be more exact instead."""
    cdef double plain_rate, rate = at.change / at.last_change, omega = at.relaxation
    at.n_sweeps += 1
    at.last_change = at.change
    at.change = 0
    if at.n_sweeps < SWEEPS_BEFORE_RATE:
        return
    if not rate < 0.97:
        at.accuracy = max(at.accuracy / 2, 1e-6)
        at.relaxation = max(omega - 0.1, 1)
    elif may_relax and rate > omega - 0.8:
        # Young's theory of successive over-relaxation gives the best factor for the rate seen.
        plain_rate = (rate + omega - 1) * (rate + omega - 1) / (rate * omega * omega)
        at.relaxation = min(2 / (1 + sqrt(1 - plain_rate)), omega + 0.2, 1.6)
