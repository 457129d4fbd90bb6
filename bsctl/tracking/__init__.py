"""What is known about users who come again, and what their positions say. It knows no model."""
