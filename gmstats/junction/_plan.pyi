from gmstats.support.arrays import Array

class Plan:
    n_variables: int
    n_entries: int
    n_message_entries: int
    def __init__(
        self,
        states: Array,
        unary_at: Array,
        separator_at: Array,
        separators: Array,
        edges: Array,
        factors: Array,
        members: Array,
    ) -> None: ...
