"""What the readers share: text, workbooks and errors."""
