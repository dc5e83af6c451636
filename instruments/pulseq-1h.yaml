format: 1
name: pulseq-1h
description: >-
  An open console that plays Pulseq files on 1H. Times and limits are examples: replace them with
  your console's. docs/nmr.md explains each key.
backend: pulseq

channels:
  - species: 1H
    frequency: 400.13 MHz   # of 0 ppm; a system's `spectrometer` takes its place
    p90: 20 us
    amplitude_scale: 1      # nutation-pulseq.yaml determines it
    max_amplitude: 15 kHz
    selective: {shape: gaussian}    # or hermite, sinc, or file: my.shape; optional length

# Unconfirmed; docs/calibration.md says how to determine it.
phase_sense: positive

corrections: {bloch_siegert: cancel, delays: true, senses: true, idle_pair: true}
acquisition: {scans: 4, time: 0.25 s, dead_time: 30 us}
repetition_delay: 10 s
t1_multiple: 5

safety:
  longest_pulse: 100 ms
  duty_cycle: 5%
  shortest_repetition_delay: 1 s

limits:
  rf_raster: 1 us
  block_raster: 10 us
  rf_dead_time: 10 us
  rf_ringdown_time: 10 us
  adc_dead_time: 10 us
