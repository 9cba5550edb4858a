"""A study's folder, and what makes two studies the same."""
