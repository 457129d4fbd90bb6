"""The model of a radio that can only select one of its stored beams, and measure its power."""
