"""Qblox clusters with QCM or QCM-RF modules."""
