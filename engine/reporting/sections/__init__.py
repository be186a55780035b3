"""The parts of a report, one in each file."""
