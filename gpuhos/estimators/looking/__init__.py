"""`gpuhos.look`: from a raw signal to a list of couplings, with every setting chosen."""
