"""Compiling, threads, BLAS pointers and vector types for compiled code."""
