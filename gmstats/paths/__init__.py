"""The driver that every ``fit_*`` function ends in, and the path that it returns."""
