"""Internal: the models and their fits. Import them from `seqkernel`."""
