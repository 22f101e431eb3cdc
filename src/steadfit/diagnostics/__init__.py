"""Tools that find influential rows and groups in a `Result`."""
