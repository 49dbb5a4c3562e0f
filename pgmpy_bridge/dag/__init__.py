"""The compiled sampler over DAGs. Nodes are integers here, and pgmpy is not needed."""
