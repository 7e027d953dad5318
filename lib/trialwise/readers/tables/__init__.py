"""Any table, however it was saved, as cells whose columns are asked for by role."""
