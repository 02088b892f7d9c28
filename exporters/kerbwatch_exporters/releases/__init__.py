"""The engineer's side of remote push: keys, making a release, and seeing it through."""
