"""A folder for each problem: its function, result, programs and kernels."""
