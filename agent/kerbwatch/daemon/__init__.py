"""The running gateway: the parts that tie the pipeline to brokers, the store and the clock."""
