"""Pulseq files, for open consoles that drive one isotope."""
