"""From blocks to measurements, with no sockets and no clock. Files and sockets both pass through it."""
