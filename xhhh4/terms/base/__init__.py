"""What all terms are built from. Nothing here knows a particular term."""
