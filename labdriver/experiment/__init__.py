"""Runs and sweeps, storage and reports."""
