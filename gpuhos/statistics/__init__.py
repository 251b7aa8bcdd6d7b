"""What noise would give: the null laws, their assumptions, and the tests that rest on them."""
