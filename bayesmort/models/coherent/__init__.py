"""Methods that keep a group in step: Li-Lee, co-integrated Lee-Carter and product-ratio."""
