"""State that follows a stream: no inference."""
