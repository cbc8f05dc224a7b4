"""How labels depend on one another: in rows, choice sets, chains and graphs."""
