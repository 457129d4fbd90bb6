"""The profiles that come with bsctl: one YAML file a device."""
