"""Sleep models from overnight recordings to microcontroller firmware."""

__version__ = "0.1.0"
