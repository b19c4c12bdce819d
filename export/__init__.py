"""Models as C: arrays for TFLite Micro, or code from our own compiler."""
