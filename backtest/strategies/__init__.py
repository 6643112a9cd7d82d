"""Finding strategies: by name, or in the user's files."""
