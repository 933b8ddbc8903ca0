"""Two sources that reach each sensor through a filter."""
