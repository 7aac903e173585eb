"""The replication methods: one file for each, and a folder for supplied weights."""
