"""What all back ends for an AWG with an I/Q mixer share."""
