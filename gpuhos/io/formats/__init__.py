"""Binary formats, each read through its own field's library."""
