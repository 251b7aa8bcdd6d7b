"""Between a public call and the engine: inputs and options go in, and results come out."""
