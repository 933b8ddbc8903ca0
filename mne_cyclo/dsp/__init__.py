"""Signal processing on arrays that the methods share. Internal."""
