"""How results reach their folder: whole, with no path of this machine, and without costing earlier ones."""
