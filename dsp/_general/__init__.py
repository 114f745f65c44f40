"""What `general`, `regression` and `theory` share. None of it is compiled."""
