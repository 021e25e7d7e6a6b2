"""What `dcsolve plot` draws. It needs Matplotlib."""
