"""From a window of data to a proposed shape, place or frame."""
