"""Random folds and resamples, and the refits of a network on them."""
