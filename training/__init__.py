"""Keras networks, the training loop, pruning, binarization and quantization."""
