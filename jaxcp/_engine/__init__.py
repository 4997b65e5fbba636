"""Runs a function of one series over many."""
