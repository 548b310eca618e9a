"""Many fits under labels: their tasks, their table, and their joined predictions."""
