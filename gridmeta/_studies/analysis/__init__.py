"""The tables and statistics of a study."""
