"""From stethoscope audio to named heart sounds. Internal."""
