"""Where code runs: a Jupyter kernel under papermill, or the workers of a Dask scheduler."""
