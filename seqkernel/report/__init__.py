"""Internal: estimates, checks and figures. Import them from `seqkernel`."""
