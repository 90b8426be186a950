"""Learned policies. Only modules that train, or load an archive, import PyTorch."""
