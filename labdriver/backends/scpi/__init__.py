"""What the back ends for SCPI instruments with a waveform sequencer share."""
