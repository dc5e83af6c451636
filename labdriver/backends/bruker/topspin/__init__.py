"""What runs inside TopSpin."""
