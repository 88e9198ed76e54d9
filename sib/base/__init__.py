"""Code that the client, the broker and the command line share. It imports none of them."""
