from gmstats.support.arrays import Array

class Plan:
    n_entries: int
    def __init__(
        self,
        states: Array,
        unary_at: Array,
        separator_at: Array,
        separators: Array,
        pair_index: Array,
    ) -> None: ...
    def workspace(
        self,
    ) -> Array: ...
    def infer(
        self,
        unary: Array,
        pairs: Array,
        weights: Array,
        log_z: Array,
        pair_sums: Array,
        cliques: Array | None,
        work: Array,
    ) -> None: ...
    def best(
        self, unary: Array, pairs: Array, scores: Array, chosen: Array, work: Array
    ) -> None: ...
    def prepare(self, unary: Array, pairs: Array, work: Array) -> float: ...
    def draw(self, uniform: Array, chosen: Array, work: Array) -> None: ...
    def record_bound(self, unary: Array, pairs: Array, tape: Array, work: Array) -> None: ...
    def bound_product(
        self, unary: Array, pairs: Array, weights: Array, tape: Array, pair_sums: Array, work: Array
    ) -> None: ...
