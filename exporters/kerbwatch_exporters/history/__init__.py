"""From files as people have them to readings."""
