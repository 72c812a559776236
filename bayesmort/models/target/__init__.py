"""The target approach to improvement rates."""
