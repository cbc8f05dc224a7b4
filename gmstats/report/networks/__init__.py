"""Figures of networks. These modules are imported on first use, as they need matplotlib."""
