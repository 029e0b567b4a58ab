"""Self-contained HTML pages. Matplotlib and Jinja load only when one is written."""
