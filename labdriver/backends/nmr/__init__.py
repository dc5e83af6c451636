"""What NMR consoles share: selective pulses, frames, tuned delays, readout and processing."""
