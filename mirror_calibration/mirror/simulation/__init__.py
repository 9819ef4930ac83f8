"""Mirror scenes with known truth, and their images."""
