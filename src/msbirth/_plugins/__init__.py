"""How plugins are named, found and called."""
