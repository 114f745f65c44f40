"""What a person runs or imports. The public modules are `clients.sender` and `clients.rest`."""
