"""Ranks, pair counts, selection and smoothing: plain JAX on one padded series."""
