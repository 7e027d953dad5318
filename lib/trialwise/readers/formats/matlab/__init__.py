"""MATLAB files, and the named arrays and toolboxes' structs in them."""
