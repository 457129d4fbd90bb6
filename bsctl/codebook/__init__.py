"""From a prior to probes: mask, Gerchberg-Saxton, quantization and shifts."""
