"""Work as dask tasks: their graph, their keys and sizes, and running them."""
