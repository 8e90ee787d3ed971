"""Future mortality as arrays: factor walks, their paths, and the indices along them."""
