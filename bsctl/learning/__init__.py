"""What the methods learn about a site, and how they explore it."""
