"""Starts or joins a Dask scheduler, sends passes to its workers, and notices when one of them stops answering."""
