"""Files of named arrays, and the choice of the samples among them."""
