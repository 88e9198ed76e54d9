"""The limits on the text of a request, which protect Oxigraph's recursive parsers."""

MAX_NESTING = 64
MAX_TOKENS = 20_000
"""The most tokens in a query or update, outside its data. Oxigraph recurses on long chains."""
