"""From a design to fitted weights: which are free, and on what scale they are solved."""
