"""Sorting, ranks, counts of pairs, selection and splits, on one padded series."""
