"""Notes and refusals about terms that probably do not do what was meant."""
