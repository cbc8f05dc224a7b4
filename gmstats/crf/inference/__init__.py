"""The uncertainty of an unpenalised fit."""
