"""The drivers that come with bsctl. Each is an entry point in the group `bsctl.drivers`."""
