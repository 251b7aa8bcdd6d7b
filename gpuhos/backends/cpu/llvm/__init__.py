"""Vector arithmetic for the kernels, written as LLVM code."""
