"""From models and the options of `plot` to the tables that `report.networks` draws."""
