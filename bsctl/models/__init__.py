"""The array models, one folder each, and what they share with the methods that use them."""
