"""Tables, dates and stored files."""
