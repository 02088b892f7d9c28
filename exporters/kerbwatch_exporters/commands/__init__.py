"""The workstation's commands, a module each. A command parses, calls one function and prints."""
