"""Results for people: an outline of each result, written to the terminal or to a page with plots."""
