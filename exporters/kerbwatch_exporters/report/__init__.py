"""One self-contained HTML page that shows what was raised, and why."""
