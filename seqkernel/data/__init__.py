"""Internal: the roles of a table's columns, and what each column holds."""
