"""Results for people: the terminal, pictures and the HTML page."""
