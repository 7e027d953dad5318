"""A reader for each kind of source. Each ends in `assembly`."""
