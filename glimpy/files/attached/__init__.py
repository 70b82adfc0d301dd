"""Files and Dask frames whose columns stay in partitions, and the workers that read them."""
