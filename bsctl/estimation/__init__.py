"""From measurements to a channel estimate, and from that to a beam."""
