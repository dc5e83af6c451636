"""The Zurich Instruments HDAWG."""
