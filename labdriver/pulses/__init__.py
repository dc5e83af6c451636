"""Pulse tables on integer ticks, and their lowering to plays and waits."""
