"""From stored runs to figures, tables and a page."""
